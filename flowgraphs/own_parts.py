"""Your own c1 rule, channel and waveform, beside the built-in ones. It writes own-parts/ber.png."""

from dataclasses import dataclass

import numpy as np

from afdm_blocks import dsp, sweep


def two_rays(rng):
    """Equal Rayleigh paths, two samples apart, with up to a subcarrier of Doppler."""
    gains = rng.normal(0, 0.5, 2) + 1j * rng.normal(0, 0.5, 2)
    return dsp.Paths(gains, delays=[0, 2], dopplers=np.cos(rng.uniform(0, np.pi, 2)))


def clear_of_doppler(paths, noise_var, n, prefix):
    """A c1 that moves each delay past this draw's spread of Doppler."""
    k = np.ceil(np.ptp(paths.dopplers)) + 2
    return dsp.Waveform(n, k / (2 * n), 0.001, prefix)


@dataclass(frozen=True)
class DftSpread(dsp.AnyWaveform):
    """DFT-spread OFDM: each of `users` spreads its symbols over its own run of subcarriers."""

    n: int
    prefix: int
    users: int = 4

    def to_samples(self, symbols):
        spread = np.fft.fft(symbols.reshape(-1, self.n // self.users), norm="ortho")
        return np.fft.ifft(spread.reshape(symbols.shape), norm="ortho")

    def to_symbols(self, samples):
        carriers = np.fft.fft(samples, norm="ortho").reshape(-1, self.n // self.users)
        return np.fft.ifft(carriers, norm="ortho").reshape(samples.shape)


if __name__ == "__main__":
    results = sweep.run(
        channel=two_rays,
        waveform=["afdm", "ofdm", DftSpread],
        controller=["fcda", clear_of_doppler],
        equalizer="mmse",
        ebn0="0:5:15",
        subcarriers=32,
        hold=16,
        max_frames=2048,
        out="own-parts",
    )
    for point in results.points:
        waveform, controller = (point.settings[name] for name in ("waveform", "controller"))
        print(f"{waveform:9} {controller:16} {point.ebn0:4g} dB  BER {point.ber:.2e}")
