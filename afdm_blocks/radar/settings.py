"""A radar's settings. Each is a flag of `afdm sense`, and an axis of a sweep."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from afdm_blocks.dsp.sensing.catalog import TARGET_ESTIMATORS
from afdm_blocks.link import units
from afdm_blocks.link.emulated import settings as link
from afdm_blocks.link.emulated.parts import CATALOGS as LINK_CATALOGS
from afdm_blocks.parts.catalog import Catalog, Named, loaded
from afdm_blocks.parts.parameters import SEPARATOR, configured, parameters

#: The link's settings that a radar has too. All but the carrier describe the emulated frames.
SHARED = (
    *("carrier", "waveform", "qam", "constellation", "subcarriers", "prefix", "spacing"),
    *("c1_index", "c1", "c2", "seed"),
)


def _setting(default: Any, kind: type, unit: str, text: str, metavar: str = "") -> Any:
    spec = link.Spec(kind, metavar or unit.upper(), text, unit, original=False)
    return field(default=default, metadata={"spec": spec})


@dataclass(frozen=True, kw_only=True)
class RadarSettings:
    """What a `Radar` takes beside the link's settings for its frames."""

    interval: int | None = _setting(
        None, int, "samples", "Samples to integrate coherently. Default: 16 frames."
    )
    max_range: float | None = _setting(None, float, "m", "Default: 32 samples of delay.")
    max_speed: float | None = _setting(
        None, float, "m/s", "In either direction. Default: 2 subcarrier spacings of Doppler."
    )
    pfa: float = _setting(1e-6, float, "", "False alarms per resolution cell.", "RATE")
    target_estimator: Any = _setting(  # noqa: RUF009 - it makes a field
        "cancellation", str, "", "cancellation, division, or your own as FILE.py:NAME.", "NAME"
    )
    remove_static: bool = _setting(
        False, bool, "", "Project clutter and leakage out of the echo.", "YES|NO"
    )

    target_range: float | None = _setting(None, float, "m", "Default: 0.37 of --max-range.")
    target_speed: float | None = _setting(
        None, float, "m/s", "Positive when it recedes. Default: 0.37 of --max-speed."
    )
    target_snr: float = _setting(30.0, float, "dB", "After integration over an interval.")
    target_rcs: float | None = _setting(
        None, float, "m²", "A cross-section, in place of the SNR.", "M2"
    )
    swerling: int = _setting(0, int, "", "0 for steady targets, 1 for fluctuating ones.", "MODEL")
    clutter: float | None = _setting(None, float, "dB", "The SNR of static scatterers together.")
    leakage: float | None = _setting(None, float, "dB", "The SNR of the transmitter's leakage.")
    tx_power: float = _setting(30.0, float, "dBm", "For a target with a cross-section.")
    antenna_gain: float = _setting(20.0, float, "dBi", "Likewise, in each direction.")
    noise_figure: float = _setting(5.0, float, "dB", "Likewise.")


#: The defaults of the settings that only a radar has.
OWN: Mapping[str, Any] = {each.name: each.default for each in fields(RadarSettings)}
#: Those of them that describe an emulated scene.
SCENE = tuple(OWN)[list(OWN).index("target_range") :]
#: These three hold the link's too.
DEFAULTS = {**link.DEFAULTS, **OWN}
SPECS = {**link.SPECS, **{each.name: each.metadata["spec"] for each in fields(RadarSettings)}}
CATALOGS: Mapping[str, Catalog[Any]] = {**LINK_CATALOGS, "target_estimator": TARGET_ESTIMATORS}


def read(name: str, value: Any) -> Any:
    """One value of a link's or a radar's setting, which may be text with a unit."""
    if name not in OWN:
        return link.read(name, value)
    if name in CATALOGS:
        is_name = isinstance(value, str) and not isinstance(value, Named)
        return CATALOGS[name].spelt(value) if is_name else value
    return units.number(name, value, SPECS[name].kind, SPECS[name].unit)


def is_radar(names: Iterable[str]) -> bool:
    """Whether any of these settings and parameters is one that only a radar has."""
    return any(name.partition(SEPARATOR)[0] in OWN for name in names)


def part_source(role: str, value: Any) -> Any:
    """The function, class or object that the value of a link's or a radar's part stands for."""
    if role in OWN and role in CATALOGS:
        return value if value is None else CATALOGS[role].source(value)
    return link.part_source(role, value)


def split(given: Mapping[str, Any]) -> tuple[RadarSettings, link.Settings]:
    """The radar's own settings and those of its frames, with their parts loaded."""
    own, shared, tuning = {}, {}, {}
    for key, value in given.items():
        name, _, parameter = key.partition(SEPARATOR)
        if name in SHARED:
            shared[key] = value
        elif name not in OWN or (parameter and name not in CATALOGS):
            raise ValueError(f"a radar has no setting {key!r}, only {', '.join([*OWN, *SHARED])}")
        elif not parameter:
            own[name] = read(name, value)
        elif value is not None:
            tuning[parameter] = value
    s, role = RadarSettings(**own), TARGET_ESTIMATORS.role
    source = TARGET_ESTIMATORS.source(loaded(s.target_estimator))
    for name in tuning.keys() - parameters(source):
        raise ValueError(link.no_parameter(f"{role}{SEPARATOR}{name}", [source]))
    s = replace(s, target_estimator=configured(role, source, tuning))
    return s, link.changed(link.Settings(), shared)
