"""Notices a WAV of sound whose channels are being read as I and Q, or left unread."""

import warnings

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.frontends.datatype import Datatype, SampleDecoder

#: Spectra are compared over blocks of so many samples, in so many bands.
_BLOCK, _BANDS = 8192, 32
#: The channels are unlike in a band if one has this many times the power of the other.
_UNLIKE = 4.0
#: Power below this fraction of the strongest band's may be leakage, and is not compared.
_FLOOR = 1e-5


class SoundDecoder(SampleDecoder):
    """Decodes a WAV at a sound card's rate, and warns if the user has a channel to choose.

    I and Q have the same power spectrum, and the two channels of stereo sound seldom do.
    """

    def __init__(
        self, datatype: Datatype, channels: int, gain: float, *, real: bool, channel: int
    ) -> None:
        super().__init__(datatype, channels, gain, real=real, channel=channel)
        #: The WAV's channels, or 0 once the user has chosen one or has been warned.
        self._in_doubt = 0 if real or channel else channels * (1 if datatype.real else 2)
        self._held = np.empty(0, np.complex64)
        self._last_was_unlike = False

    def decode(self, data: bytes) -> Array:
        samples = super().decode(data)
        if self._in_doubt > 2:
            read = "the first is read" if self._datatype.real else "two are read, as I and Q"
            self._warn(f"the WAV has {self._in_doubt} channels, and only {read}")
        elif self._in_doubt == 2 and self._spectra_differ(samples):
            self._warn("the WAV's channels are read as I and Q, but they look like stereo sound")
        return samples

    def _spectra_differ(self, samples: Array) -> bool:
        """Whether they do in two blocks in a row. One block may hold only the edge of a burst."""
        held = np.concatenate([self._held, samples])
        end = len(held) - len(held) % _BLOCK
        blocks, self._held = held[:end].reshape(-1, _BLOCK), held[end:]
        tapered = np.nan_to_num(np.stack([blocks.real, blocks.imag]), posinf=0, neginf=0)
        spectra = np.abs(np.fft.rfft(tapered * np.hanning(_BLOCK))[..., :-1]) ** 2
        # The lowest band is left out, because I and Q have different DC offsets.
        power = spectra.reshape(2, -1, _BANDS, _BLOCK // 2 // _BANDS).sum(-1)[..., 1:]
        power += _FLOOR * power.max((0, 2), keepdims=True)
        bands = np.count_nonzero(power.max(0) > _UNLIKE * power.min(0), axis=1)
        unlike = np.append(self._last_was_unlike, bands >= 2)
        self._last_was_unlike = bool(unlike[-1])
        return bool(np.any(unlike[1:] & unlike[:-1]))

    def _warn(self, problem: str) -> None:
        choice = f"add ?real=1&channel=N to its name, with N from 0 to {self._in_doubt - 1}"
        warnings.warn(f"{problem}: for the sound in one channel, {choice}", stacklevel=3)
        self._in_doubt = 0
