"""Run one burst through the receiver, so that its kernels are compiled before samples arrive."""

from functools import cache

import numpy as np

from afdm_blocks.air.acquisition.acquirer import Acquirer
from afdm_blocks.air.estimation.estimator import estimate_channel
from afdm_blocks.air.format.burst import build_burst
from afdm_blocks.air.format.header import Header
from afdm_blocks.air.format.pulse import shaped
from afdm_blocks.air.format.sequences import prbs, qpsk


@cache
def warm_up(impaired: bool = True) -> None:
    """An `impaired` burst has a rising gain and an SFO, to reach the code for fading and drift."""
    header, acquirer = Header(total=16), Acquirer(2)
    symbols = qpsk(prbs(0, 16 * header.layout.frame_bits)).reshape(16, -1)
    sent = build_burst(header, symbols).reshape(-1)
    if impaired:
        sent *= np.linspace(1, 2, len(sent)) ** 2
    else:  # Without noise, even rounding errors look like fading.
        sent += 0.1 * qpsk(prbs(1, 2 * len(sent)))
    samples = shaped(sent, 0, 0.5 + 5e-5 * impaired, range(2 * len(sent)))
    for _, burst in [*acquirer.feed(samples), *acquirer.finish()]:
        assert burst is not None
        estimate_channel(burst.samples, header.layout, header.c1_index)
