"""AFDM with index modulation: a mapper and a demapper of your own, beside BPSK at the same rate.

One subcarrier in each group of four is active. Two bits choose it, and two its QPSK symbol.
"""

import numpy as np

from afdm_blocks import dsp, kinds, sweep
from afdm_blocks.runtime import Block

N = 64
#: The 16 groups that can be sent, by their bits. Their mean energy is 1 a subcarrier.
GROUPS = 2 * np.kron(np.eye(4), dsp.Qam(4).points[:, None]).astype(np.complex64)
BITS = np.unpackbits(np.arange(16, dtype=np.uint8)[:, None], axis=1)[:, 4:]


class IndexMapper(Block):
    inputs, outputs = {"bits": kinds.BITS}, {"symbols": kinds.SYMBOLS}
    stateless = per_frame_tags = True
    bits_per_frame = N  # The source sends so many, and Eb/N0 counts them.

    def process(self, frames):
        chosen = frames.data.reshape(len(frames), -1, 4) @ [8, 4, 2, 1]
        return frames.with_data(GROUPS[chosen].reshape(len(frames), N))


class IndexDemapper(Block):
    inputs, outputs = {"symbols": kinds.SYMBOLS}, {"bits": kinds.BITS}
    stateless = per_frame_tags = True

    def process(self, frames):
        shape = (len(frames), -1, 1, 4)
        symbols, variances = frames.data.reshape(shape), frames.columns["variances"].reshape(shape)
        chosen = (np.abs(symbols - GROUPS) ** 2 / variances).sum(axis=3).argmin(axis=2)
        return frames.with_data(BITS[chosen].reshape(len(frames), N))


own = {"mapper": IndexMapper(), "demapper": IndexDemapper()}
link = {"subcarriers": N, "equalizer": "mmse", "controller": "bemani", "hold": 1}
print(sweep.run(blocks=[None, own], constellation="bpsk", ebn0="0:5:15", frames=4000, **link))
