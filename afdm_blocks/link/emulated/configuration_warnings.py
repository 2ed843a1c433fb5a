"""Warnings about settings that are probably not what the user meant."""

from __future__ import annotations

from collections.abc import Iterator

from afdm_blocks import blocks
from afdm_blocks.link.emulated.parts import Parts
from afdm_blocks.link.emulated.settings import SPECS, is_default, unused
from afdm_blocks.link.units import Stated

#: The share of a frame that costs 0.05 dB.
_MOST_PADDING = 0.012


def slips(parts: Parts) -> Iterator[str]:
    """Warnings of values that look as if they were meant in another unit."""
    s, idle = parts.settings, unused(parts)
    is_acoustic = 1e3 <= s.carrier < 1e6
    suspects = {
        "spacing": (s.spacing < 1e3 and not is_acoustic, "kHz"),
        "carrier": (s.carrier < max(1e3, s.subcarriers * s.spacing / 2), "GHz or MHz"),
        "max_doppler": (0 < (s.max_doppler or 0) <= min(10, s.spacing / 100), "normalized_doppler"),
        "doppler_offset": (0 < abs(s.doppler_offset) < 1 < s.spacing / 100, "subcarrier spacings"),
        "carrier_offset": (0 < abs(s.carrier_offset) < 1 < s.spacing / 100, "subcarrier spacings"),
        "delay_offset": (0 < s.delay_offset < 1e-3, "seconds"),
        "timing_offset": (0 < s.timing_offset < 1e-3, "seconds"),
        "clock_offset": (0 < abs(s.clock_offset) < 1e-3, "a ratio"),
    }
    for name, (is_suspect, meant) in suspects.items():
        value, unit = getattr(s, name), SPECS[name].unit
        given = not (is_default(s, name) or name in idle or isinstance(value, Stated))
        if is_suspect and given:
            yield (
                f"{name} is {value:g} {unit}: did you mean {meant}? "
                f"If not, write {value:g}{unit} to say so"
            )
    if "normalized_doppler" not in idle and (s.normalized_doppler or 0) > s.subcarriers / 4:
        yield f"normalized_doppler is {s.normalized_doppler:g} spacings: for Hz, give max_doppler"
    if "c1" not in idle and abs(s.c1 or 0) >= 1:
        yield f"c1 is {s.c1:g}, and only its fraction counts: for k/(2N), give c1_index"


def padding(encoder: blocks.Encoder | None) -> Iterator[str]:
    """A warning if a code's words leave much of the frame empty."""
    if encoder and (framing := encoder._framing).padding > _MOST_PADDING * framing.length:
        yield (
            f"words of {framing.n} bits leave {framing.padding} of a frame's {framing.length} "
            "empty, and Eb/N0 is charged for them: choose a length that divides the frame"
        )
