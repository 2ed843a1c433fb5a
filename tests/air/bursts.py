"""Small transmissions, and the receiver's blocks called directly."""

import functools
from dataclasses import replace

import numpy as np

from afdm_blocks import air, blocks, dsp
from afdm_blocks.air.format.pulse import shaped
from afdm_blocks.runtime import Frames, Source
from tests.blocks import jig

#: Bursts of two packets, so that tests are quick.
LAYOUT = air.Layout(burst_frames=32)
PATHS = dsp.Paths([0.8, 0.45j, -0.4], [0, 2, 6], [0.25, -0.27, 0.05])
SEED = 11


def through(batches, *chain, flush=True):
    """What the last of the blocks gives."""
    for block in chain:
        outputs = [each for frames in batches for each in jig.batches(block.process(frames))]
        batches = outputs + (jig.batches(block.flush()) if flush else [])
    return batches


def symbols_of(header):
    """The data symbols of a whole transmission of test bits."""
    source = blocks.BitSource(header.layout.frame_bits, header.total, seed=header.stream)
    return through(source.generate(), blocks.QamMapper(header.layout.qam))


def bursts_of(source_or_header):
    """A whole transmission at the symbol rate: a batch a burst."""
    if isinstance(source_or_header, Source):
        header = source_or_header.header
        symbols = through(source_or_header.generate(), blocks.QamMapper(header.layout.qam))
    else:
        header, symbols = source_or_header, symbols_of(source_or_header)
    return through(symbols, blocks.BurstBuilder(header))


def header(bursts=3, layout=LAYOUT, **changes):
    total = bursts * layout.burst_frames
    return replace(air.Header(layout=layout, stream=SEED, total=total), **changes)


def on_air(bursts, paths=PATHS, snr=25, offset=2.0, ppm=20, delay=300.37, rate=2, seed=0):
    """A radio's samples: paths, then a clock, a carrier offset in subcarriers, and white noise."""
    n, prefix = bursts[0].tags["n"], bursts[0].tags["prefix"]
    stream = dsp.convolve(jig.joined(bursts), paths, prefix).reshape(-1)
    times = np.arange(round(rate * (len(stream) + delay + 100)))
    samples = shaped(stream, -delay, 1 / rate / (1 + ppm * 1e-6), range(len(times)))
    samples = samples * np.exp(2j * np.pi * offset / n / rate * times)
    return (samples + noise(len(times), seed) * (rate * 10 ** (-snr / 10)) ** 0.5).astype("c8")


def noise(count, seed=0):
    """Of unit power."""
    parts = np.random.default_rng(seed).standard_normal(2 * count, np.float32)
    return (parts * np.float32(0.5**0.5)).view(np.complex64)


def place(burst, share=0.0, layout=LAYOUT):
    """The sample of `on_air` that lies `share` of the way through that burst."""
    length = air.burst_slots(layout, layout.burst_frames) * layout.frame_length
    return round(2 * (300 + (burst + share) * length))


def receive(samples, sink=None, equalizer="mmse", oversampling=None):
    """The reports of the receiver's blocks, for samples or batches of them."""
    batches = [Frames(0, samples)] if isinstance(samples, np.ndarray) else samples
    counted = blocks.Synchronizer(oversampling), blocks.ChannelEstimator(equalizer)
    rest = blocks.Demodulator(), blocks.Equalizer(), blocks.GuardRemover(), blocks.Demapper()
    sink = sink or blocks.BurstBerSink()
    try:
        through(batches, *counted, *rest, sink)
    finally:
        sink.close()
    return {key: value for block in (*counted, sink) for key, value in block.report().items()}


@functools.cache
def _stream():
    one = header(1, total=27)
    at = {"symbols": symbols_of(one)[0], "sent": bursts_of(one)[0]}
    at["iq"] = Frames(0, on_air([at["sent"]]))
    stages = {
        "synchronized": [blocks.Synchronizer()],
        "estimated": [blocks.ChannelEstimator()],
        "equalized": [blocks.Demodulator(), blocks.Equalizer()],
        "data": [blocks.GuardRemover()],
        "bits": [blocks.Demapper()],
    }
    frames = at["iq"]
    for name, chain in stages.items():
        (frames,) = through([jig.copy(frames)], *chain)
        at[name] = frames
    return at


def at(point):
    """One burst of 27 frames of test bits, at that point between transmitter and receiver."""
    return jig.copy(_stream()[point])


def as_received(source, sequences=None):
    """A `FileSource`'s bursts as a flawless receiver's demapper would give them."""
    return [
        frames.with_tags(
            header=replace(source.header, sequence=number).to_dict(), burst_start=frames.index
        )
        for number, frames in enumerate(source.generate())
        if sequences is None or number in sequences
    ]
