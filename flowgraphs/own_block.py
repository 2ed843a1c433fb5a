"""A link with a block of your own in the equalizer's place.

The placement can be given as an argument: processes, threads or inline.
"""

import sys

import numpy as np

from afdm_blocks import blocks, dsp
from afdm_blocks.blocks import stamps
from afdm_blocks.kinds import DEMODULATED, SYMBOLS
from afdm_blocks.runtime import Block, Flowgraph


class DenseEqualizer(Block):
    """The textbook MMSE, with a dense matrix for every frame."""

    inputs = {"demodulated": DEMODULATED}
    outputs = {"symbols": SYMBOLS}

    def process(self, frames):
        h = dsp.effective_channel(stamps.stamped_waveform(frames), stamps.stamped_paths(frames))
        matched = h.conj().mT
        w = np.linalg.solve(matched @ h + frames.tags["noise_var"] * np.eye(N), matched)
        symbols = np.einsum("fkn,fn->fk", w, frames.data) / np.einsum("fkn,fnk->fk", w, h)
        return frames.with_data(symbols.astype(np.complex64))


N, QAM = 32, dsp.Qam(16)

for equalizer in (DenseEqualizer(), blocks.Equalizer("mmse", exact=True)):
    source, mapper = blocks.BitSource(N * QAM.bits, frames=1000), blocks.QamMapper(QAM.order)
    modulator = blocks.Modulator(dsp.Waveform(N, c1=3 / (2 * N), c2=0, prefix=6))
    fading = blocks.Fading("ntn-3tap", QAM.noise_var(ebn0=12), n=N, hold=50)
    emulator, sink = blocks.ChannelEmulator(), blocks.BerSink()

    graph = Flowgraph()
    graph.connect(source, mapper, modulator, emulator, blocks.Demodulator(), equalizer, sink)
    graph.connect(fading, emulator)
    counts = graph.run(*sys.argv[1:])[sink]
    print(f"{type(equalizer).__name__}: {counts['bit_errors']} errors, BER {counts['ber']:.3e}")
