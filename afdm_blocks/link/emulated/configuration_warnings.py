"""Warnings about settings that are probably not what the user meant."""

from collections.abc import Iterator
from dataclasses import replace

from afdm_blocks import dsp
from afdm_blocks.link.emulated.parts import Parts
from afdm_blocks.link.emulated.settings import (
    SPECS,
    TUNER_FIELDS,
    Settings,
    is_default,
    no_effect,
    unused,
)
from afdm_blocks.link.units import Stated


def unused_settings(parts: Parts, ebn0: float) -> list[str]:
    """Warnings of settings that have no effect. An `ebn0` that agrees with esn0 is not one."""
    s = parts.settings
    ignored = unused(parts) - ({"ebn0"} if abs(s.ebn0 - ebn0) < 1e-6 else set())
    return [no_effect(name) for name in sorted(ignored) if not is_default(s, name)]


def with_tuner(s: Settings, tuner: dsp.Tuner) -> tuple[Settings, list[str]]:
    """The settings with those of a user's `Controller` block, and warnings of what it overrules."""
    of_block = {name: getattr(tuner, field) for name, field in TUNER_FIELDS.items()}
    return replace(s, **of_block), [
        f"{name} has no effect here: the controller block has its own"
        for name, value in of_block.items()
        if not is_default(s, name) and repr(getattr(s, name)) != repr(value)
    ]


def unit_mistakes(parts: Parts) -> Iterator[str]:
    """Warnings of values that look as if they were meant in another unit."""
    s, ignored = parts.settings, unused(parts)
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
        given = not (is_default(s, name) or name in ignored or isinstance(value, Stated))
        if is_suspect and given:
            yield (
                f"{name} is {value:g} {unit}: did you mean {meant}? "
                f"If not, write {value:g}{unit} to say so"
            )
    if is_acoustic and not suspects["carrier"][0] and "speed" not in ignored and s.speed:
        hertz = s.carrier * s.speed / 3.6
        yield (
            f"speed and carrier give a radio wave's Doppler, {hertz / 299_792_458:.2g} Hz: for "
            f"sound give --max-doppler, which under water is {hertz / 1500:.3g} Hz"
        )
    if "normalized_doppler" not in ignored and (s.normalized_doppler or 0) > s.subcarriers / 4:
        yield f"normalized_doppler is {s.normalized_doppler:g} spacings: for Hz, give max_doppler"
    if "c1" not in ignored and abs(s.c1 or 0) >= 1:
        yield f"c1 is {s.c1:g}, and only its fraction counts: for k/(2N), give c1_index"
