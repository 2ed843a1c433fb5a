"""The inline link with a new draw in every frame, against the same with the default hold."""

import statistics
from collections.abc import Iterator

from afdm_blocks.link import Link
from benchmarks.harness import Row, duration

#: Three draws at the default hold.
HELD_FRAMES = 43_000


def rows() -> Iterator[Row]:
    for name, settings, frames, target in (
        ("fixed c1", {"c1_index": 1}, 16_384, 3),
        ("FCDA on every draw", {}, 4096, 15),
    ):
        short, held = [], []
        for seed in range(5):  # In turn. The cost of a held draw depends on its delays.
            short.append(_frame(seed=seed, frames=frames, hold=1, **settings))
            held.append(_frame(seed=seed, frames=HELD_FRAMES, **settings))
        ours, baseline = statistics.median(short), statistics.median(held)
        yield Row(
            f"A frame with `--hold 1`, `mmse`, {name}",
            duration(ours),
            f"default hold, {duration(baseline)}",
            ours / baseline,
            at_most=target,
        )


def _frame(**settings) -> float:
    result = Link(equalizer="mmse", **settings).run("inline")
    return result.seconds / result.frames
