"""From axes to the cases of a sweep, without the combinations that make no sense."""

import itertools
import math
import warnings
from collections.abc import Iterable, Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

from afdm_blocks.dsp.tuning.catalog import FIXED
from afdm_blocks.dsp.tuning.tuner import is_pinned
from afdm_blocks.link import Settings
from afdm_blocks.link.emulated.link import QuietLink
from afdm_blocks.link.emulated.parts import Parts
from afdm_blocks.link.emulated.settings import TUNER_FIELDS, changed, no_effect, unused
from afdm_blocks.parts.catalog import Named
from afdm_blocks.parts.guard import Mismatch
from afdm_blocks.parts.parameters import SEPARATOR
from afdm_blocks.radar.settings import SHARED, is_radar
from afdm_blocks.sweep import sensing
from afdm_blocks.sweep.axes import FIELDS, MAX_POINTS, RADAR_FIELDS, Axes, has_parameter, level
from afdm_blocks.sweep.point_plan import Case, Cases, key

_Values = Mapping[str, Any]


class Grid(NamedTuple):
    """The cases in order, Eb/N0 changing fastest, and a line for each kind that was left out."""

    cases: list[Case]
    notes: list[str]
    #: The text of each channel file, by the name that it was given as.
    files: Mapping[str, str]
    #: The digest of each user's part, by its setting and then its label.
    parts: Mapping[str, Mapping[str, str]]


def expand(axes: Axes, semi_analytic: bool, deep_fades: bool = False) -> Grid:
    """Check every combination of `axes`, and raise a ValueError for the first that is wrong."""
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise ValueError(f"these axes make {count} points, over the limit of {MAX_POINTS}")
    maker = Cases(axes, deep_fades)
    if is_radar(axes):
        return _grid(_radar_cases(axes, maker), [], maker)
    others = {name: values for name, values in axes.items() if name not in ("ebn0", "esn0")}
    curves: dict[tuple[Any, ...], tuple[_Values, frozenset[str]]] = {}
    for values in itertools.product(*others.values()):
        kept, idle = _applicable(dict(zip(others, values, strict=True)), axes)
        curves.setdefault(tuple(kept.values()), (kept, idle))

    notes: dict[str, None] = {}
    cases, possible = [], []
    for kept, idle in curves.values():
        try:
            curve = maker.curve(kept, idle, axes)
        except Mismatch as mismatch:
            notes[mismatch.reason] = None
            continue
        possible.append((kept, idle))
        if semi_analytic and curve[0].unpredicted:
            notes[f"the semi-analytic mode cannot predict {curve[0].unpredicted}"] = None
        else:
            cases += curve
    if not cases:
        raise ValueError(next(iter(notes)))
    _check_unused(axes, possible)
    if level(axes) == "esn0" and axes["ebn0"] != (FIELDS["ebn0"],):
        maker.warnings[no_effect("ebn0")] = None
    return _grid(cases, notes, maker)


def _radar_cases(axes: Axes, maker: Cases) -> list[Case]:
    for name in (each for each in FIELDS if each not in SHARED and axes[each] != (FIELDS[each],)):
        raise ValueError(f"{name} is not a setting of a radar, as {level(axes)} is: leave one out")
    cases: dict[str, Case] = {}
    names = sorted(axes, key=level(axes).__eq__)
    for values in itertools.product(*map(axes.__getitem__, names)):
        given = dict(_with_own_parameters(dict(zip(names, values, strict=True))))
        idle = sensing.quiet_radar(sensing.arguments_of(given)).unused()
        given |= {name: RADAR_FIELDS[name] for name in idle}
        radar = sensing.quiet_radar(sensing.arguments_of(given))
        maker.warnings |= dict.fromkeys(radar.warnings)
        prints = {n: maker.fingerprints[n, v] for n, v in given.items() if isinstance(v, Named)}
        case = sensing.radar_case(given, radar, idle | _others_parameters(given), prints, maker.run)
        cases.setdefault(key(case.identity), case)
    for name, values in axes.items():
        if values != (RADAR_FIELDS.get(name),) and all(name in c.unused for c in cases.values()):
            maker.warnings[f"{name} has no effect here"] = None
    return list(cases.values())


def _grid(cases: list[Case], notes: Iterable[str], maker: Cases) -> Grid:
    for caution in maker.warnings:
        warnings.warn(caution, stacklevel=4)
    parts: dict[str, dict[str, str]] = {}
    for (name, label), each in maker.fingerprints.items():
        parts.setdefault(name, {})[str(label)] = each.digest
    return Grid(
        cases, [*(f"Left out: {note}." for note in notes), *maker.notes], maker.files, parts
    )


def _parts(values: _Values) -> Parts:
    return Parts.of(changed(Settings(), values))


def _applicable(given: _Values, axes: Axes) -> tuple[_Values, frozenset[str]]:
    """The values with the unused settings back at their defaults, and those settings' names."""
    kept = dict(given)
    idle = set(unused(_parts(_with_own_parameters(kept))))
    if "controller" in idle:
        # So that this curve is one with that of a built-in controller, if there is any.
        kept["controller"] = next((c for c in axes["controller"] if not isinstance(c, Named)), None)
        idle = {"controller", *unused(_parts(_with_own_parameters(kept)))}
    kept |= {name: FIELDS[name] for name in idle - {"controller"}}
    # Fixing c1 or the widths turns the search off, and so it must for the curves beside them.
    if kept["controller"] is None and is_pinned(SimpleNamespace(**given)):
        kept["controller"] = FIXED
    return _with_own_parameters(kept), frozenset(idle | _others_parameters(kept))


def _others_parameters(values: _Values) -> set[str]:
    """The parameters that only the parts of other curves have."""
    keys = values.keys() - RADAR_FIELDS.keys()
    return {each for each in keys if not has_parameter(each, values[each.partition(SEPARATOR)[0]])}


def _with_own_parameters(values: _Values) -> _Values:
    return {**values, **dict.fromkeys(_others_parameters(values))}


def _check_unused(axes: Axes, curves: list[tuple[_Values, frozenset[str]]]) -> None:
    """A setting that no curve uses is a mistake if it is an axis, or if the link refuses it."""
    for name, values in axes.items():
        if values == (FIELDS.get(name),) or not all(name in idle for _, idle in curves):
            continue
        if name in FIELDS:
            QuietLink(frames=1, **{**curves[0][0], name: values[-1]})
        # Release 0.1.0 ran such an axis beside hs-jcps, as equal curves.
        ran = name in TUNER_FIELDS and any(
            kept["controller"] and _parts(kept).controller.limited_by_band for kept, _ in curves
        )
        if len(values) > 1 and not ran:
            raise ValueError(f"{name} has no effect on any curve of this sweep: leave it out")
        warnings.warn(no_effect(name), stacklevel=4)
