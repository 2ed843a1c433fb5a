"""A coded link, block by block: once with one pass, and once with a turbo receiver."""

from afdm_blocks import blocks, dsp
from afdm_blocks.runtime import Flowgraph

N, QAM, RATE = 256, dsp.Qam(16), "3/4"
LENGTH = N * QAM.bits

receivers = {
    "one pass": [blocks.Equalizer(), blocks.Demapper(soft=True), blocks.Decoder(RATE, LENGTH)],
    "turbo": [blocks.TurboReceiver(RATE, LENGTH, rounds=5)],
}

for name, receiver in receivers.items():
    encoder = blocks.Encoder(RATE, LENGTH)
    source = blocks.BitSource(encoder.bits, frames=1000, seed=1)
    # Eb/N0 counts information bits, so the noise grows as the rate falls.
    fading = blocks.Fading("ntn-3tap", QAM.noise_var(ebn0=13) / encoder.rate, n=N, hold=1, seed=1)
    controller = blocks.Controller("fcda", equalizer="mmse", qam=QAM.order)
    modulator, emulator = blocks.Modulator(), blocks.ChannelEmulator(seed=1)
    sink = blocks.BerSink("bits")

    graph = Flowgraph()
    graph.connect(source, encoder, blocks.QamMapper(QAM), modulator, emulator)
    graph.connect(emulator, blocks.Demodulator(), *receiver, sink)
    graph.connect(fading, controller, modulator)
    graph.connect(fading, emulator)

    counts = graph.run()[sink]
    print(f"{name}: {counts['frame_errors']} wrong frames, raw BER {counts['raw_ber']:.3e}")
