"""The whole link with the 5G code, against GNU Radio's uncoded one."""

from collections.abc import Iterator

from afdm_blocks.link import Link
from benchmarks import gnuradio_rates
from benchmarks.harness import Row, speed
from benchmarks.links import FRAMES, _rate

CODED = {"equalizer": "mmse", "code": "1/2"}


def rows() -> Iterator[Row]:
    Link(**CODED, turbo=1, ebn0=0, frames=1).run()  # Fills the cache of kernels.
    stock = gnuradio_rates.rate("ofdm_link")
    baseline = f"GNU Radio OFDM, uncoded, {speed(stock)}"
    for work, settings, target in (
        ("Link with `mmse` and `--code 1/2`", {}, 6),
        ("The same with `--turbo 3`, at 10 dB", {"turbo": 3, "ebn0": 10}, 3.5),
    ):
        rate = _rate(**CODED, **settings, frames=FRAMES)
        yield Row(work, speed(rate), baseline, rate / stock, target)
