"""Bursts through the whole receiver, to load its kernels."""

from functools import cache

import numpy as np

from afdm_blocks.dsp.air.burst import build_burst
from afdm_blocks.dsp.air.header import Header
from afdm_blocks.dsp.air.pulse import shaped
from afdm_blocks.dsp.air.receiver.acquisition import Acquirer
from afdm_blocks.dsp.air.receiver.estimation import estimate_channel
from afdm_blocks.dsp.air.sequences import prbs, qpsk


@cache
def rehearse() -> None:
    """A gain that grows and a clock that drifts take the burst down every branch."""
    header, acquirer = Header(total=16), Acquirer(2)
    symbols = qpsk(prbs(0, 16 * header.layout.frame_bits)).reshape(16, -1)
    sent = build_burst(header, symbols).reshape(-1)
    sent *= np.linspace(1, 2, len(sent)) ** 2
    samples = shaped(sent, 0, 0.50005, range(2 * len(sent)))
    for _, burst in [*acquirer.feed(samples), *acquirer.finish()]:
        assert burst is not None
        estimate_channel(burst.samples, header.layout, header.c1_index)
