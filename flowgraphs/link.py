"""The paper's link, block by block, each in a process of its own."""

from afdm_blocks import blocks, dsp
from afdm_blocks.runtime import Flowgraph

N, QAM = 256, dsp.Qam(4)

source = blocks.BitSource(N * QAM.bits, frames=20_000, seed=1)
mapper = blocks.QamMapper(QAM.order)
fading = blocks.Fading("ntn-3tap", QAM.noise_var(ebn0=15), n=N, speed=500, seed=1)
controller = blocks.Controller("hs-jcps", band=16, qam=QAM.order)
modulator = blocks.Modulator()
emulator = blocks.ChannelEmulator(seed=1)
demodulator = blocks.Demodulator()
equalizer = blocks.Equalizer("lc-bmmse")
sink = blocks.BerSink()

graph = Flowgraph()
graph.connect(source, mapper, modulator, emulator, demodulator, equalizer, sink)
graph.connect(fading, controller, modulator)
graph.connect(fading, emulator)

counts = graph.run()[sink]
print(f"BER {counts['ber']:.3e}, predicted {counts['predicted_ber']:.3e}")
