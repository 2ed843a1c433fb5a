"""The channel emulator for any stream of complex samples."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from afdm_blocks.blocks.channel.stream.chain import Chain
from afdm_blocks.blocks.channel.stream.settings import StreamSettings
from afdm_blocks.channels.catalog import CHANNELS
from afdm_blocks.checks import real
from afdm_blocks.display import hertz
from afdm_blocks.kinds import IQ
from afdm_blocks.runtime import Block, Frames

#: Samples that go through all the steps together, so that they stay in the cache.
_PIECE = 2**15
#: A larger I or Q is invalid, since its power would overflow.
_LARGEST = 1e15
#: Rates that differ by less than this share are one rate, as a radio rounds it.
_SAME_RATE = 1e-3


class StreamChannel(Block):
    """Fading, Doppler, impairments and noise on anyone's samples, as `afdm channel` applies them.

    It gives one sample for each that it takes, at once, unless time is stretched. Tags are kept,
    and the channel runs on through a gap in the sample numbers, or if they begin again. A seed
    gives the same output however the stream is cut. See docs/guides/channel-emulator.md.

    Args:
        channel: Any that `channels.model` takes.
        rate: The sample rate in Hz, for samples without the tag "sample_rate".
        settings: The other flags of `afdm channel`, with underscores, as numbers in the flags'
            units: `snr`, `seed`, `max_doppler`, `doppler_rate`, `carrier_offset` and so on.

    >>> from afdm_blocks.testing import run_block
    >>> run_block(StreamChannel(rate=4, doppler_offset=1), [1, 1, 1]).data.round(3) + 0
    array([ 1.+0.j,  0.+1.j, -1.+0.j], dtype=complex64)
    """

    inputs = {"iq": IQ}
    outputs = {"iq": IQ}

    def __init__(
        self, channel: Any = "awgn", *, rate: float | None = None, **settings: Any
    ) -> None:
        self.settings = StreamSettings(**settings)
        self.channel = CHANNELS.find(channel)
        self._chain = None if rate is None else self._chain_at(rate)
        self.settings.warn_of_unused(self.channel)
        self.settings.warn_of_low_carrier(self.channel)
        self._samples = self._samples_out = self._invalid = 0
        #: Whether a discontinuity is still to be passed on.
        self._broken = False
        #: The next sample's number, and how far the channel's numbers lead the input and output.
        self._next = self._lead = self._lead_out = 0

    def prepare(self) -> None:
        every_kernel = {"snr": 0, "phase_noise": 1, "clock_offset": 1, "carrier_offset": 1}
        trial = StreamChannel(rate=1e3, amplifier="rapp", **every_kernel)
        trial.process(Frames(0, np.ones(64, np.complex64)))

    def process(self, frames: Frames) -> Frames | None:
        if frames.data.ndim != 1:
            raise ValueError(f"it takes one row of samples, got the shape {frames.data.shape}")
        if not len(frames):
            return None
        chain, samples = (
            self._chain_for(frames),
            np.require(frames.data, np.complex64, ["C", "A", "W"]),
        )
        parts = samples.view(np.float32)
        if not -_LARGEST < parts.min() <= parts.max() < _LARGEST:
            valid = (np.abs(parts) < _LARGEST).reshape(-1, 2).all(axis=1)
            self._invalid += len(samples) - int(valid.sum())
            samples = np.where(valid, samples, 0)
        # A sender that restarts must not meet the same fades and the same noise again.
        if restarted := frames.index < self._next:
            self._lead += self._next - frames.index
        self._next, first = frames.stop, frames.index + self._lead
        starts = range(0, len(samples), _PIECE)
        pieces = [chain.process(samples[at : at + _PIECE], first + at) for at in starts]
        if restarted:
            self._lead_out = pieces[0][1] - frames.index
        out = np.concatenate([each for each, _ in pieces]) if pieces[1:] else pieces[0][0]
        self._samples += len(samples)
        self._samples_out += len(out)
        tags = {**frames.tags, "sample_rate": chain.rate}
        if self._broken:
            tags["discontinuity"] = True
        self._broken = bool(tags.get("discontinuity")) and not len(out)
        columns = {} if self.settings.resamples else frames.columns
        return Frames(pieces[0][1] - self._lead_out, out, tags, columns)

    def report(self) -> Mapping[str, Any]:
        return {
            "samples": self._samples,
            "samples_out": self._samples_out,
            "samples_invalid": self._invalid,
            **(self._chain.report() if self._chain else {}),
        }

    def _chain_at(self, rate: float) -> Chain:
        return Chain(self.channel, self.settings, real("rate (Hz)", rate, 1, 1e12))

    def _chain_for(self, frames: Frames) -> Chain:
        """The chain so far, or a new one if the samples state another rate."""
        rate, chain = frames.tags.get("sample_rate"), self._chain
        if chain is not None and rate in (None, chain.rate):
            return chain
        if rate is None:
            raise ValueError("the samples do not tell their sample rate: give it as rate (--rate)")
        if chain is not None and abs(rate / chain.rate - 1) > _SAME_RATE:
            warnings.warn(
                f"the samples state a rate of {hertz(rate, 'S/s')}, which is used from here in "
                f"place of {hertz(chain.rate, 'S/s')}",
                stacklevel=2,
            )
        self._chain = self._chain_at(rate)
        return self._chain
