"""Every setting of the standard link: its default, its help, its unit and where it applies."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import Field, dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from afdm_blocks.channels.antennas import Antennas
from afdm_blocks.dsp.codes.catalog import CODES, rate_of
from afdm_blocks.link import units
from afdm_blocks.link.emulated.parts import CATALOGS, Parts
from afdm_blocks.parts.catalog import Named, loaded
from afdm_blocks.parts.origin import is_built_in
from afdm_blocks.parts.parameters import SEPARATOR, configured, parameters


class Scope(NamedTuple):
    """Where a setting has an effect, in words and as a test."""

    words: str
    holds: Callable[[Parts], bool]


@dataclass(frozen=True)
class Spec:
    """What is known of a setting, besides its name and default.

    Attributes:
        scope: None if it always has an effect.
        goes_to: "channel" or "tuner", if that takes it as it is.
        is_live: Whether it can change while the link runs.
        unmodelled: Whether the equalizer's CSI leaves out its effect, so that no BER is predicted.
        original: Whether release 0.1.0 had it.
    """

    kind: type
    metavar: str
    help: str
    unit: str = ""
    scope: Scope | None = None
    goes_to: str | None = None
    is_live: bool = False
    unmodelled: bool = False
    original: bool = True


def _setting(default: Any, text: str, **more: Any) -> Any:
    """`more` is for its `Spec`, whose kind follows from the field's type."""
    return field(default=default, metadata={"help": text, **more})


def _part(default: Any, role: str, text: str = "", **more: Any) -> Any:
    listed = f"{', '.join(CATALOGS[role].names)}, or your own as FILE.py:NAME. {text}"
    return _setting(default, listed.strip(), metavar="NAME", **more)


def _spec(setting: Field[Any]) -> Spec:
    kind = _KINDS.get(str(setting.type).removesuffix(" | None"), str)
    return Spec(kind, **{"metavar": setting.metadata.get("unit", "").upper(), **setting.metadata})


_KINDS = {"int": int, "float": float, "bool": bool, "Sequence[int]": tuple}
_FADING = Scope("a named channel or a profile that fades", lambda p: p.channel.fades)
_MOTION = Scope(
    "a named channel or a profile that fades, whose largest Doppler is not given",
    lambda p: p.uses_speed,
)
_C1 = Scope(
    "afdm with the fixed controller",
    # On the air, k also sizes the guard of the other waveforms' pilots.
    lambda p: (p.waveform.has_c1 or p.estimated) and not p.controller_chooses,
)
_PILOTS = Scope("a link with an estimator", lambda p: p.has_pilots)
_PRUNING = "an equalizer that prunes, or the search of hs-jcps for c1"


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The standard link. The defaults are those of Mao et al., at 15 dB with band 16.

    Each field is also a flag of `afdm link`. None leaves a choice to the link, as the field's
    help says. `Link` checks the values. A number may be text with a unit, such as "3.5GHz". A part
    is a name in any letter case, your own, or its address as text.
    """

    ebn0: float = _setting(
        15.0,
        "Eb/N0. The prefix's energy is not counted.",
        unit="dB",
        is_live=True,
        scope=Scope("a link that is given no esn0", lambda p: p.settings.esn0 is None),
    )
    esn0: float | None = _setting(
        None, "Es/N0, the SNR of a data symbol, in place of Eb/N0.", unit="dB", original=False
    )
    frames: int | None = _setting(50_000, "Frames to send.", metavar="COUNT", unit="frames")
    seed: int = _setting(
        0, "Fixes the bits, the channel realizations and the noise.", metavar="SEED"
    )
    batch: int | None = _setting(
        None, "Frames per batch. Default: 131,072 samples' worth.", unit="frames"
    )

    waveform: Any = _part("afdm", "waveform", goes_to="tuner")
    qam: int = _setting(
        4,
        "4, 16, 64 or 256.",
        metavar="ORDER",
        scope=Scope(
            "a link that is given no constellation", lambda p: p.settings.constellation is None
        ),
        unit="QAM",
    )
    constellation: Any = _part(None, "constellation", "In place of --qam.", original=False)
    code: Any = _setting(
        None,
        "The 5G LDPC code at a rate such as 1/2 or 0.75, or your own as FILE.py:NAME. Eb/N0 then "
        "counts information bits. Default: none.",
        metavar="RATE",
        original=False,
    )
    subcarriers: int = _setting(256, "From 8 to 4096.", metavar="N")
    prefix: int | None = _setting(None, "Default: what the channel needs.", unit="samples")
    spacing: float = _setting(15e3, "Subcarrier spacing.", unit="Hz")

    channel: Any = _setting(
        "ntn-3tap",
        "awgn, rayleigh, ntn-3tap, ntn-tdl-a to -d, tdl-a to -e, epa, eva, etu, a CSV file of "
        "paths or of a profile, impulse responses in .npz, .npy or .mat, or your own as "
        "FILE.py:NAME.",
        metavar="NAME|FILE",
    )
    speed: float = _setting(
        500.0,
        "With the carrier, sets the largest Doppler.",
        unit="km/h",
        scope=_MOTION,
        goes_to="channel",
        is_live=True,
    )
    carrier: float = _setting(
        9e9, "Carrier frequency.", unit="Hz", scope=_MOTION, goes_to="channel"
    )
    max_doppler: float | None = _setting(
        None, "In place of speed and carrier.", unit="Hz", scope=_FADING, goes_to="channel"
    )
    normalized_doppler: float | None = _setting(
        None,
        "The largest Doppler in subcarrier spacings, in place of speed and carrier.",
        metavar="SPACINGS",
        scope=_FADING,
        goes_to="channel",
        original=False,
    )
    integer_doppler: bool = _setting(
        False,
        "Round each path's Doppler to whole subcarrier spacings.",
        metavar="YES|NO",
        scope=_FADING,
        goes_to="channel",
        original=False,
    )
    gains: str = _setting(
        "rayleigh",
        "rayleigh, or fixed in magnitude.",
        metavar="KIND",
        scope=_FADING,
        goes_to="channel",
    )
    sinusoids: int = _setting(
        1,
        "Sinusoids per tap. Several give a Jakes spectrum.",
        metavar="COUNT",
        scope=_FADING,
        goes_to="channel",
    )
    delay_spread: float | None = _setting(
        None,
        "RMS delay of a TDL profile. Default: 300e-9.",
        metavar="SECONDS",
        unit="s",
        scope=Scope("a TDL profile", lambda p: p.channel.scales),
        goes_to="channel",
    )
    hold: int | None = _setting(
        None,
        "Frames per channel realization. Default: a second's worth.",
        unit="frames",
        scope=Scope("a channel that fades, or a controller's search", lambda p: p.uses_hold),
    )
    doppler_offset: float = _setting(
        0.0, "A known shift of every path.", unit="Hz", goes_to="channel"
    )
    delay_offset: float = _setting(
        0.0, "A known delay of every path.", unit="samples", goes_to="channel"
    )
    antennas: str = _setting(
        "1x1",
        "Up to 4 transmit antennas, each with a stream of unit energy, and 8 receive antennas, "
        "each with the noise of Eb/N0. So receive antennas show their array gain.",
        metavar="TXxRX",
        goes_to="channel",
        original=False,
    )
    correlation: Any = _setting(
        "low",
        "Of the antennas' fading: 3GPP's low, medium or high, a coefficient for both ends, or your "
        "own as FILE.py:NAME. Its parameters tx and rx set each end.",
        metavar="LEVEL",
        scope=Scope(
            "several antennas on a named channel or a profile that fades",
            lambda p: p.has_antennas and p.channel.fades,
        ),
        goes_to="channel",
        original=False,
    )
    departure_angle: float = _setting(
        0.0,
        "Of a line of sight or of fixed paths, from the transmit antennas' broadside.",
        unit="degrees",
        scope=Scope("several transmit antennas", lambda p: p.antennas.tx > 1),
        goes_to="channel",
        original=False,
    )
    arrival_angle: float = _setting(
        0.0,
        "The same at the receive antennas.",
        unit="degrees",
        scope=Scope("several receive antennas", lambda p: p.antennas.rx > 1),
        goes_to="channel",
        original=False,
    )

    carrier_offset: float = _setting(
        0.0, "Carrier frequency offset (CFO), which the CSI leaves out.", unit="Hz", unmodelled=True
    )
    timing_offset: float = _setting(
        0.0, "A delay that the CSI leaves out.", unit="samples", unmodelled=True
    )
    clock_offset: float = _setting(
        0.0, "Error of the receiver's sample clock (SFO).", unit="ppm", unmodelled=True
    )
    phase_noise: float = _setting(
        0.0,
        "Oscillator linewidth. Each frame's common phase is tracked.",
        unit="Hz",
        unmodelled=True,
    )
    clip: float | None = _setting(
        None, "Amplifier saturation above the mean power.", unit="dB", unmodelled=True
    )
    amplifier: Any = _part(
        None,
        "amplifier",
        "It acts at four samples a symbol. Default: none.",
        unmodelled=True,
        original=False,
    )
    backoff: float | None = _setting(
        None,
        "The amplifier's input back-off from saturation. Default: 6.",
        unit="dB",
        scope=Scope("a link with an amplifier", lambda p: p.settings.amplifier is not None),
        original=False,
    )

    csi: str = _setting(
        "perfect",
        "perfect, or estimated by the receiver of afdm rx. Eb/N0 then counts pilots and preambles.",
        metavar="KIND",
        unmodelled=True,
    )
    estimator: Any = _part(
        None,
        "estimator",
        "It puts pilots in every frame, which Eb/N0 does not count. Default: none.",
        unmodelled=True,
        original=False,
    )
    pilots: Any = _part(
        "auto", "pilots", "auto is comb for ofdm, else embedded.", scope=_PILOTS, original=False
    )
    pilot_snr: float | None = _setting(
        None,
        "The energy of a frame's pilots over N0. Default: that of the symbols they displace.",
        unit="dB",
        scope=_PILOTS,
        original=False,
    )
    csi_error: float = _setting(
        0.0,
        "The variance of an error in each path's gain, as the receiver knows it.",
        metavar="VARIANCE",
        scope=Scope("a receiver that is given the true paths", lambda p: p.knows_paths),
        unmodelled=True,
        original=False,
    )
    equalizer: Any = _part("lc-bmmse", "equalizer", goes_to="tuner", is_live=True)
    rounds: int = _setting(
        4,
        "Rounds of the ep equalizer.",
        metavar="COUNT",
        scope=Scope("ep", lambda p: p.equalizer.takes_rounds),
    )
    turbo: int = _setting(
        0,
        "More rounds between equalizer and decoder, for the frames that have not decoded.",
        metavar="ROUNDS",
        scope=Scope("a link with a code", lambda p: p.coded),
        original=False,
    )
    controller: Any = _part(
        None,
        "controller",
        "Default: fixed if c1 or widths are given, bemani with an estimator, else hs-jcps for "
        "lc-bmmse and fcda for the other equalizers.",
        scope=Scope("a waveform that can be tuned", lambda p: p.controller_applies),
        goes_to="tuner",
        is_live=True,
    )
    band: int | None = _setting(
        None,
        "Band of lc-bmmse. Default: 16, or what the pilots span; at most N - 1.",
        metavar="D",
        scope=Scope(_PRUNING, lambda p: p.banded),
        goes_to="tuner",
        is_live=True,
    )
    pruning: str | None = _setting(
        None,
        "paths keeps a window around each path, and band every entry. Default: paths if they fit.",
        metavar="KIND",
        scope=Scope(f"{_PRUNING}, on known paths", lambda p: p.has_windows),
        goes_to="tuner",
    )
    c1_index: int | None = _setting(
        None, "Fixes c1 = K/(2N).", metavar="K", scope=_C1, goes_to="tuner", is_live=True
    )
    c1: float | None = _setting(
        None,
        "Fixes c1: a number, or a fraction such as 5/512.",
        metavar="RATE",
        scope=_C1,
        goes_to="tuner",
        is_live=True,
        original=False,
    )
    c2: float | None = _setting(
        None,
        "The second chirp rate. Default: 1/(2N).",
        metavar="RATE",
        scope=Scope("afdm with a built-in controller and perfect csi", lambda p: p.sets_c2),
        goes_to="tuner",
        original=False,
    )
    widths: Sequence[int] | None = _setting(
        None,
        "Fixes the widths, in the order of the paths or the file's rows.",
        metavar="W,W,...",
        scope=Scope(
            "an equalizer that prunes each path, with no search",
            lambda p: p.has_windows and not p.controller_chooses and p.settings.pruning != "band",
        ),
        goes_to="tuner",
        is_live=True,
    )

    blocks: Any = _setting(
        None,
        'Your own blocks by place, as in {"after modulator": Mine()}.',
        metavar="FILE.py:NAME",
        unmodelled=True,
        original=False,
    )


SPECS: Mapping[str, Spec] = {each.name: _spec(each) for each in fields(Settings)}
DEFAULTS: Mapping[str, Any] = {each.name: each.default for each in fields(Settings)}
#: The settings that go to a `dsp.Tuner`, with their names there.
TUNER_FIELDS = {name: name for name in SPECS if SPECS[name].goes_to == "tuner"} | {
    "controller": "method"
}
ALIASES = {"snr": "esn0"}
_OPTIONAL_PARTS = ("code", "estimator", "amplifier")


def is_default(settings: Settings, name: str) -> bool:
    value = getattr(settings, name)
    return value is None if DEFAULTS[name] is None else bool(np.all(value == DEFAULTS[name]))


def unused(parts: Parts) -> frozenset[str]:
    """The settings that have no effect beside the others."""
    return frozenset(
        name for name, spec in SPECS.items() if spec.scope and not spec.scope.holds(parts)
    )


def no_effect(name: str) -> str:
    """The warning for a setting that was given, but has no effect."""
    scope = SPECS[name].scope if name in SPECS else None
    return f"{name} has no effect here" + (f": it is for {scope.words}" if scope else "")


def changed(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """With `changes`, which may be parameters of its parts, and with its users' parts loaded."""
    own = {key: value for key, value in changes.items() if SEPARATOR in key}
    settings = replace(settings, **unaliased({k: changes[k] for k in changes if k not in own}))
    settings = replace(settings, **{name: read(name, getattr(settings, name)) for name in SPECS})
    sources = {role: loaded(getattr(settings, role)) for role in CATALOGS}
    for key, value in own.items():
        role, _, name = key.partition(SEPARATOR)
        source = part_source(role, sources.get(role))
        if name in SPECS and value is not None and is_built_in(source):
            raise ValueError(f"{key} is the setting {name}: give that")
        if name in parameters(source):
            sources[role] = configured(role, source, {name: value})
        elif value is not None:  # That is how a sweep marks a parameter of its other curves.
            raise ValueError(no_parameter(key, [source]))
    return replace(settings, **sources)


def unaliased(given: Mapping[str, Any]) -> dict[str, Any]:
    """With each setting under its own name."""
    for alias, name in ALIASES.items():
        if alias in given and name in given:
            raise ValueError(f"{alias} is another name for {name}: give one of them")
    return {ALIASES.get(name, name): value for name, value in given.items()}


def read(name: str, value: Any) -> Any:
    """One value of a setting, from text with a unit or a name in any case."""
    spec = SPECS[name]
    if spec.kind in (int, float, bool):
        return units.number(name, value, spec.kind, spec.unit)
    if name == "antennas":
        return str(Antennas.of(value))
    if name == CODES.role and (rate := rate_of(value)) is not None:
        return str(rate)
    if name in _OPTIONAL_PARTS and type(value) is str and value.strip().lower() == "none":
        return None
    if not isinstance(value, str) or isinstance(value, Named) or spec.kind is not str:
        return value
    return CATALOGS[name].spelt(str(value)) if name in CATALOGS else value.lower()


def part_source(role: str, value: Any) -> Any:
    """The function, class or object that the value of a part's setting stands for."""
    if role not in CATALOGS:
        raise ValueError(f"{role} has no parameters: only {', '.join(CATALOGS)} have")
    return None if value is None else CATALOGS[role].source(value)


def no_parameter(key: str, sources: Sequence[Any]) -> str:
    role, _, name = key.partition(SEPARATOR)
    others = ", ".join(parameters(sources))
    advice = (
        "give a function or a class with that optional argument, or a dataclass with that field"
    )
    advice = f"it has {others}" if others else advice
    return f"the {role} has no parameter {name!r}: {advice}"
