"""How the receiver gets its CSI: the base of perfect CSI, pilots and the burst modem.

A new scheme is a subclass of `CsiScheme` that `link.scheme_of` selects.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from afdm_blocks import blocks, channels, dsp
from afdm_blocks.blocks.channel.fading import FOR_ANY_MODEL
from afdm_blocks.channels.catalog import max_shift
from afdm_blocks.channels.user_models import UserFactory
from afdm_blocks.checks import Array, real
from afdm_blocks.dsp.propagation.amplifier import DEFAULT_BACKOFF
from afdm_blocks.link.chains import Chain
from afdm_blocks.link.emulated import antennas
from afdm_blocks.link.emulated.parts import Parts
from afdm_blocks.link.emulated.settings import SPECS, is_default
from afdm_blocks.link.emulated.worst_case import SAMPLED_REALIZATIONS
from afdm_blocks.runtime import Block, Flowgraph, Frames


class Noise(NamedTuple):
    """Converts between Eb/N0 and the noise variance of a sample.

    Attributes:
        energy: Transmitted per data symbol, pilots and preambles included. Eb/N0 counts it all.
        rate: Information bits per coded bit. Eb/N0 counts information bits.
    """

    constellation: dsp.Constellation
    energy: float = 1.0
    rate: float = 1.0

    def variance(self, ebn0: float) -> float:
        return self.constellation.noise_var(ebn0) * self.energy / self.rate

    def ebn0_of(self, esn0: float) -> float:
        """The Eb/N0 at which a data symbol has that SNR."""
        per_bit = 10 * math.log10(self.constellation.bits * self.rate / self.energy)
        return real("esn0", esn0, -50 + per_bit, 300) - per_bit

    def ebn0(self, variance: float) -> float:
        return round(-10 * math.log10(max(variance / self.variance(0), 1e-30)), 9) + 0.0


class CsiScheme(ABC):
    """One way for the receiver to get its channel state information (CSI).

    Args:
        first: The number of the link's first frame.
        realtime: Throttle the stream to its sample rate.

    Attributes:
        has_controller: Whether a controller tunes the waveform from the true channel.
        frames: The number that the source sends. None is without end.
        frame_bits: The information bits of a frame.
        hold: Frames of data per channel realization.
        burst_frames: The frames that are sent as one burst, if they are.
        usual_prefix: The prefix that the link needs, and has unless the settings give one.
        fixed_settings: The live settings that cannot change with this scheme.
    """

    has_controller: bool
    frames: int | None
    frame_bits: int
    hold: int
    burst_frames: int | None = None
    usual_prefix: int
    fixed_settings: tuple[str, ...] = ()
    noise: Noise
    fading: blocks.Fading

    def __init__(self, parts: Parts, first: int, realtime: bool) -> None:
        self.parts, self.first, self._realtime = parts, first, realtime
        s, is_own = parts.settings, isinstance(parts.channel, UserFactory)
        # A named channel checks even the settings that it ignores.
        names = [n for n, c in SPECS.items() if c.goes_to == "channel"]
        names = [name for name in names if not is_own or name in FOR_ANY_MODEL]
        self._channel = {"n": s.subcarriers, "spacing": s.spacing}
        self._channel |= {name: getattr(s, name) for name in names}
        self._reach = channels.model(parts.channel, **self._channel).reach
        if parts.has_antennas:
            antennas.check(parts, self._reach)

    @abstractmethod
    def blocks_from(self, source: Block) -> Chain:
        """The link's blocks by place, from `source` to the last one before the sink."""

    @abstractmethod
    def tuner_settings(self) -> dict[str, Any]:
        """The arguments of the `Controller` that makes, or else describes, the choice of c1."""

    @abstractmethod
    def codewords(self) -> str:
        """The sizes and the placing of a coded link's codewords, in words."""

    @abstractmethod
    def channel_error_meter(self) -> Callable[[Frames], dict[str, Array]] | None:
        """The function that measures the channel estimate's error at the sink, if there is one."""

    def nmse_bound(self) -> float | None:
        """The Cramér-Rao bound on the NMSE of the channel estimate, where it is known."""
        return None

    @property
    def sent_power(self) -> float:
        """The mean power of the samples, which clipping and back-off are measured from."""
        return 1.0

    @property
    def overhead(self) -> dict[str, float]:
        """`ebn0_with_pilots` and `data_share`, if there are pilots that Eb/N0 does not charge."""
        return {}

    def slots(self, frames: int) -> int:
        """The number of the emulator's rows that so many frames take, with any preambles."""
        return frames

    def group(self, graph: Flowgraph, chain: Chain) -> None:  # noqa: B027
        """Put the light blocks of `chain` into shared processes."""

    def warnings(self) -> Iterator[str]:
        """Warnings of settings that are probably not what the user meant."""
        return iter(())

    @property
    def ebn0(self) -> float:
        s = self.parts.settings
        return float(s.ebn0 if s.esn0 is None else self.noise.ebn0_of(s.esn0))

    @cached_property
    def doppler(self) -> float:
        """The largest normalized Doppler, apart from the known offset."""
        s = self.parts.settings
        if not self.parts.channel.fades:
            count = SAMPLED_REALIZATIONS if self.fading.channel.random else 1
            shifts = (self.fading.draw(number).dopplers for number in range(count))
            return max(float(np.abs(each + s.doppler_offset / s.spacing).max()) for each in shifts)
        return max_shift(s.carrier, s.speed, s.max_doppler, s.normalized_doppler, s.spacing)

    @property
    def is_prefix_short(self) -> bool:
        return self.fading.prefix < self.usual_prefix

    @property
    def unmodelled(self) -> list[str]:
        """The impairments that the equalizer's channel state leaves out."""
        s = self.parts.settings
        given = (
            name for name, spec in SPECS.items() if spec.unmodelled and not is_default(s, name)
        )
        names = [n for n in given if not (scope := SPECS[n].scope) or scope.holds(self.parts)]
        return [*names, "a short prefix"] if self.is_prefix_short else names

    def _make_fading(self, prefix: int, hold: int | None, noise_var: float) -> blocks.Fading:
        return blocks.Fading(
            self.parts.channel,
            noise_var,
            prefix=prefix,
            hold=hold,
            seed=self.parts.settings.seed,
            first=self.slots(self.first),
            **self._channel,
        )

    def _channel_blocks(self, sampling: Chain, tracks_phase: bool) -> Chain:
        """The emulator and the impairments, with the blocks for `sampling` offsets after it."""
        s, chain, level = self.parts.settings, Chain(), 10 * math.log10(self.sent_power)
        if s.clip is not None:
            chain["clipper"] = blocks.Clipper(s.clip + level if level else s.clip)
        if s.amplifier is not None:
            backoff = (
                DEFAULT_BACKOFF if s.backoff is None else real("backoff (dB)", s.backoff, -60, 60)
            )
            chain["amplifier"] = blocks.Amplifier(s.amplifier, backoff + level)
        if self._realtime:
            chain["throttle"] = blocks.Throttle(s.subcarriers * s.spacing)
        chain |= {"emulator": blocks.ChannelEmulator(s.seed), **sampling}
        if s.carrier_offset:
            chain["carrier_offset"] = blocks.CarrierOffset(s.carrier_offset, spacing=s.spacing)
        if s.phase_noise:
            chain["phase_noise"] = blocks.PhaseNoise(
                s.phase_noise, spacing=s.spacing, seed=s.seed, tracked=tracks_phase
            )
        return chain
