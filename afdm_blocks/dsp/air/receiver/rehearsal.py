"""One burst through the whole receiver, to load its kernels."""

from functools import cache

import numpy as np

from afdm_blocks.dsp.air.burst import build_burst
from afdm_blocks.dsp.air.header import Header
from afdm_blocks.dsp.air.pulse import shaped
from afdm_blocks.dsp.air.receiver.acquisition import Acquirer
from afdm_blocks.dsp.air.receiver.estimation import estimate_channel


@cache
def rehearse() -> None:
    header, acquirer = Header(total=1), Acquirer(2)
    sent = build_burst(header, np.ones((1, header.layout.data_symbols), np.complex64)).reshape(-1)
    samples = shaped(sent, 0, 0.5, range(2 * len(sent)))
    for _, burst in [*acquirer.feed(samples), *acquirer.finish()]:
        assert burst is not None
        estimate_channel(burst.samples, header.layout, header.c1_index)
