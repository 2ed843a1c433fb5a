"""The whole link with the 5G code, against GNU Radio's uncoded one."""

from collections.abc import Iterator

from afdm_blocks.link import Link
from benchmarks.harness import Row
from benchmarks.links import link_row

CODED = {"equalizer": "mmse", "code": "1/2"}


def rows() -> Iterator[Row]:
    Link(**CODED, turbo=1, ebn0=0, frames=1).run()  # Fills the cache of kernels.
    yield link_row("Link with `mmse` and `--code 1/2`", CODED, 6)
    yield link_row("The same with `--turbo 3`, at 10 dB", CODED | {"turbo": 3, "ebn0": 10}, 3.5)
