"""What the sinusoids of a fading tap cost: TDL-C with 20 in each tap, against one."""

import statistics
from collections.abc import Iterator

from afdm_blocks.link import Link
from benchmarks.harness import Row, duration

MANY = 20
#: A channel realization for every frame, as 3GPP-style studies have.
TDL_C = {"channel": "tdl-c", "hold": 1, "sinusoids": MANY, "equalizer": "mmse"}


def rows() -> Iterator[Row]:
    # A held realization's gains are turned from frame to frame, which does take time for each.
    for work, hold, target in (("a realization a frame", 1, 1.5), ("one realization", None, None)):
        given = TDL_C | {"hold": hold, "c1_index": 1, "frames": 4096}
        turns = [[_frame(**given | {"sinusoids": n}) for n in (MANY, 1)] for _ in range(5)]
        many, one = map(statistics.median, zip(*turns, strict=True))
        yield Row(
            f"A frame on `tdl-c`, {work}, {MANY} sinusoids, `mmse`, fixed c1",
            duration(many),
            f"one sinusoid, {duration(one)}",
            many / one,
            at_most=target,
        )


def _frame(**settings) -> float:
    result = Link(**settings).run("inline")
    return result.seconds / result.frames
