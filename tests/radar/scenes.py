"""Echoes that are made without the package's blocks, and a radar that is run on them."""

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.kinds import IQ
from afdm_blocks.radar import Radar
from afdm_blocks.runtime import Frames, Source

C, RATE, CARRIER, M = 299_792_458, 3.84e6, 9e9, 16 * 288
#: Metres in a sample of delay, and metres a second in a cycle per interval.
METRES, MPS = C / 2 / RATE, -C / 2 / CARRIER * RATE / M


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal(2 * count).view(complex) * 0.5**0.5


def frames(intervals, c1=5 / 512):
    symbols = 1j ** np.random.default_rng(1).integers(4, size=(16 * intervals, 256))
    return dsp.Waveform(256, c1, c1 and 1 / 512, 32).modulate(symbols).ravel()


def echo_of(sent, *targets, noise_level=1):
    """Each target is a delay, cycles per interval, and an SNR in dB. The delay is by one FFT."""
    spectrum, tones = np.fft.fft(sent), np.fft.fftfreq(len(sent))
    echo = noise_level * noise(len(sent), 2)
    for delay, cycles, snr in targets:
        late = np.fft.ifft(spectrum * np.exp(-2j * np.pi * tones * delay))
        shift = np.exp(2j * np.pi * cycles / M * np.arange(len(sent)))
        echo += (10 ** (snr / 10) / M) ** 0.5 * late * shift
    return echo


class Samples(Source):
    outputs = {"iq": IQ}

    def __init__(self, samples, lost=range(0), **tags):
        self._batch, self._lost = Frames(0, samples.astype(np.complex64), tags), lost

    def generate(self):
        yield self._batch[: self._lost.start]
        for start in range(self._lost.stop, len(self._batch), 50_000):
            yield self._batch[start : start + 50_000]


def sense(sent, echo, **settings):
    inputs = (each if isinstance(each, Source) else Samples(each) for each in (sent, echo))
    return Radar(*inputs, rate=RATE, carrier=CARRIER, **settings).run("inline")


def places(sensed):
    """Each detection's delay and cycles per interval."""
    found = [(d["range_m"] / METRES, d["speed_mps"] / MPS) for d in sensed.detections]
    return np.array(found).reshape(-1, 2)


def near(sensed, target, within=1):
    """The errors of the detections around that target."""
    errors = places(sensed) - target[:2]
    return errors[np.abs(errors).max(axis=1) < within]


def bound(snr):
    return (6 / 10 ** (snr / 10)) ** 0.5 / (2 * np.pi)
