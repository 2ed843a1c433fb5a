"""Perfect CSI: the receiver reads the true paths from the frames' tags."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from afdm_blocks import blocks, dsp
from afdm_blocks.checks import Array
from afdm_blocks.display import counted
from afdm_blocks.link import chains
from afdm_blocks.link.chains import Chain
from afdm_blocks.link.emulated.csi import CsiScheme, Noise
from afdm_blocks.link.emulated.nmse import FrameErrors
from afdm_blocks.link.emulated.parts import Parts
from afdm_blocks.link.emulated.settings import TUNER_FIELDS, Settings
from afdm_blocks.parts.origin import Adaptor
from afdm_blocks.runtime import Block, Frames

#: The share of a frame that costs 0.05 dB.
_MOST_PADDING = 0.012


class PerfectCsi(CsiScheme):
    """Plain frames, with no pilots to charge, and a controller that sees the true channel."""

    has_controller = True

    def __init__(self, parts: Parts, first: int, realtime: bool) -> None:
        super().__init__(parts, first, realtime)
        s = parts.settings
        self._sampling: dict[str, blocks.TimingOffset | blocks.ClockOffset] = {}
        if s.timing_offset:
            self._sampling["timing_offset"] = blocks.TimingOffset(s.timing_offset)
        if s.clock_offset:
            self._sampling["clock_offset"] = clock = blocks.ClockOffset(s.clock_offset)
        self.usual_prefix = self._reach + sum(each.reach for each in self._sampling.values())
        # The noise follows once the bits of a frame are known, which may depend on the channel.
        self.fading = self._make_fading(self._prefix(), s.hold, noise_var=1.0)
        self.hold = self.fading.hold
        if s.clock_offset:
            clock.frame_drift(self.fading.prefix + self.fading.n)

        room = parts.antennas.tx * self._data_symbols() * parts.constellation.bits
        self._length = parts.mapper_bits or room
        self._encoder = encoder = blocks.Encoder(s.code, self._length) if parts.coded else None
        self.frames, self.frame_bits = s.frames, encoder.bits if encoder else self._length
        self.noise = Noise(parts.constellation, rate=self.frame_bits / room)
        self.fading.set(noise_var=self.noise.variance(self.ebn0))
        if s.csi_error:  # The NMSE is against the paths that this speed gives.
            self.fixed_settings = ("speed",)

    def _data_symbols(self) -> int:
        """Lay the frame out, and give the number of its symbols that carry data."""
        return self.fading.n

    def _prefix(self) -> int:
        s = self.parts.settings
        given = getattr(self.parts.waveform.only, "prefix", None) if s.prefix is None else s.prefix
        if given is None and self._reach <= s.subcarriers < self.usual_prefix:
            raise ValueError(
                f"the channel and the timing and clock offsets need a prefix of "
                f"{self.usual_prefix} samples, more than a frame of {s.subcarriers}: "
                "use more subcarriers or shorter delays"
            )
        return self.usual_prefix if given is None else given

    def blocks_from(self, source: Block) -> Chain:
        s = self.parts.settings
        equalizer = blocks.Equalizer(rounds=s.rounds, own=[s.equalizer])
        return {
            **chains.transmit(source, self.parts.constellation, encoder=self._encoder),
            **self._to_demodulator(tracks_phase=True),
            **self.detection(equalizer, s),
        }

    def _to_demodulator(self, tracks_phase: bool) -> Chain:
        s, chain = self.parts.settings, self._channel_blocks(dict(self._sampling), tracks_phase)
        if "csi_error" in self.unmodelled:
            chain["csi_error"] = blocks.CsiError(s.csi_error, s.seed)
        return chain | {"demodulator": blocks.Demodulator()}

    def detection(self, equalizer: blocks.Equalizer, s: Settings) -> Chain:
        """The blocks after the demodulator: to symbols, or with a code to information bits."""
        if s.code is None:
            return {"equalizer": equalizer}
        length, cautious = self._length, bool(self.unmodelled)
        if s.turbo:
            turbo = blocks.TurboReceiver(s.code, length, s.turbo, equalizer, cautious=cautious)
            return {"turbo": turbo}
        return {
            "equalizer": equalizer,
            "demapper": blocks.Demapper(soft=True, cautious=cautious),
            "decoder": blocks.Decoder(s.code, length),
        }

    def tuner_settings(self) -> dict[str, Any]:
        parts, points = self.parts, self.parts.constellation
        tuner = {field: getattr(parts.settings, name) for name, field in TUNER_FIELDS.items()}
        tuner["qam"] = points.order if type(points) is dsp.Qam else points
        if isinstance(parts.waveform, Adaptor):
            # It is made here once, so that every block's process knows that very waveform.
            made = parts.waveform.make(self.fading.n, self.fading.prefix)
            tuner["waveform"] = replace(parts.waveform, source=made)
        if not (parts.controller.keeps_settings or parts.controller.runs_search):
            tuner["doppler"] = self.doppler
        return tuner

    def codewords(self) -> str:
        assert self._encoder
        framing = self._encoder.framing
        return f"{counted(framing.words, 'codeword')} of ({framing.k}, {framing.n}) a frame"

    def channel_error_meter(self) -> Callable[[Frames], dict[str, Array]] | None:
        """A user's block may stamp an estimate. With other impairments the truth is not known."""
        found = set(self.unmodelled)
        return FrameErrors(self.fading) if found and found <= {"blocks", "csi_error"} else None

    def warnings(self) -> Iterator[str]:
        if self._encoder and (code := self._encoder.framing).padding > _MOST_PADDING * code.length:
            yield (
                f"codewords of {code.n} bits leave {code.padding} of a frame's {code.length} "
                "empty, and Eb/N0 is charged for them: choose a length that divides the frame"
            )
