"""Pilots, estimators and data sets, against the link with perfect CSI and no pilots."""

import statistics
import time
from collections.abc import Iterator

from afdm_blocks.link import Link
from benchmarks.harness import Row, duration

#: N = 256, with a channel realization for every frame. The first has whole delays.
CHANNELS = {"ntn-3tap": 4096, "eva": 512}


def rows() -> Iterator[Row]:
    for channel, frames in CHANNELS.items():
        link = {"channel": channel, "frames": frames, "hold": 1, "equalizer": "mmse", "c1_index": 3}
        works = {
            None: _run,
            "threshold": _run,
            "omp": _run,
            "data-aided": _run,
            "dataset": _dataset,
        }
        times: dict[str | None, list[float]] = {name: [] for name in works}
        for seed in range(5):  # In turn, so that all meet the same state of the host.
            for name, work in works.items():
                estimator = name if work is _run else None
                times[name].append(work(Link(**link, seed=seed, estimator=estimator)) / frames)
        medians = {name: statistics.median(each) for name, each in times.items()}
        baseline = medians.pop(None)
        targets = {"omp": 6, "dataset": 1.5} if channel == "ntn-3tap" else {"dataset": 1.5}
        for name, ours in medians.items():
            work = "of `Link.dataset`" if name == "dataset" else f"with `--estimator {name}`"
            yield Row(
                f"A frame {work}, `{channel}`, `--hold 1`",
                duration(ours),
                f"perfect CSI and no pilots, {duration(baseline)}",
                ours / baseline,
                at_most=targets.get(name),
            )


def _run(link: Link) -> float:
    return link.run("inline").seconds


def _dataset(link: Link) -> float:
    began = time.perf_counter()
    link.dataset()
    return time.perf_counter() - began
