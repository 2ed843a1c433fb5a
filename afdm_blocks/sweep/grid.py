"""From axes to the cases of a sweep, without the combinations that make no sense."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from afdm_blocks.channels.profiles import PROFILES
from afdm_blocks.dsp.tuning.tuner import CONTROLLERS, WAVEFORMS
from afdm_blocks.link import Link
from afdm_blocks.sweep.axes import FIELDS, MAX_POINTS, Axes, is_file
from afdm_blocks.sweep.case import Case, Cases

_Values = Mapping[str, Any]


def _searches(s: _Values) -> bool:
    return s["controller"] not in (None, "fixed")


def _prunes(s: _Values) -> bool:
    return bool(s["equalizer"] == "lc-bmmse" or s["controller"] == "hs-jcps")


def _has_windows(s: _Values) -> bool:
    return _prunes(s) and s["waveform"] != "otfs" and s["csi"] != "estimated"


def _fades(s: _Values) -> bool:
    return s["channel"] != "awgn" and not is_file(s["channel"])


def _moves(s: _Values) -> bool:
    return _fades(s) and s["max_doppler"] is None


#: Where a setting means something. Elsewhere it is put back to its default.
_APPLIES: Mapping[str, Callable[[_Values], bool]] = {
    "c1_index": lambda s: s["waveform"] == "afdm" and not _searches(s),
    "widths": lambda s: _has_windows(s) and not _searches(s) and s["pruning"] != "band",
    "pruning": _has_windows,
    "band": _prunes,
    "rounds": lambda s: s["equalizer"] == "ep",
    "delay_spread": lambda s: s["channel"] in PROFILES and PROFILES[s["channel"]].normalized,
    "speed": _moves,
    "carrier": _moves,
    "max_doppler": _fades,
    "gains": _fades,
    "sinusoids": _fades,
    "hold": lambda s: _fades(s) or s["csi"] == "estimated",
}


class Grid(NamedTuple):
    """The cases in order, Eb/N0 changing fastest, and a line for each kind that was left out."""

    cases: list[Case]
    notes: list[str]
    #: The text of each channel file, by the name that it was given as.
    files: Mapping[str, str]


def expand(axes: Axes, semi_analytic: bool) -> Grid:
    """Check every combination of `axes`, and raise a ValueError for the first that is wrong."""
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise ValueError(f"these axes make {count} points, over the limit of {MAX_POINTS}")
    others = {name: values for name, values in axes.items() if name != "ebn0"}
    curves: dict[tuple[Any, ...], tuple[_Values, frozenset[str]]] = {}
    notes: dict[str, None] = {}
    for values in itertools.product(*others.values()):
        given = dict(zip(others, values, strict=True))
        if reason := _impossible(given):
            notes[reason] = None
        else:
            kept, unused = _applicable(given)
            curves.setdefault(tuple(kept.values()), (kept, unused))
    if curves:
        _check_unused(axes, list(curves.values()))

    maker = Cases()
    cases = []
    for kept, unused in curves.values():
        curve = maker.curve(kept, unused, axes["ebn0"])
        if semi_analytic and curve[0].unpredicted:
            notes[f"the semi-analytic mode cannot predict {curve[0].unpredicted}"] = None
        else:
            cases += curve
    if not cases:
        raise ValueError(next(iter(notes)))
    return Grid(cases, [f"Left out: {note}." for note in notes], maker.files)


def _impossible(s: _Values) -> str | None:
    """Why there is no such link. A name that is misspelt is left for the link to refuse."""
    waveform = s["waveform"]
    if s["equalizer"] == "one-tap" and waveform in WAVEFORMS and waveform != "ofdm":
        return f"the one-tap equalizer needs the ofdm waveform, not {waveform}"
    if s["csi"] == "estimated" and waveform in WAVEFORMS and waveform != "afdm":
        return f"estimated csi needs the afdm waveform, not {waveform}"
    if s["csi"] == "estimated" and s["controller"] in CONTROLLERS and _searches(s):
        return f"estimated csi needs the fixed controller, not {s['controller']}"
    return None


def _applicable(given: _Values) -> tuple[_Values, frozenset[str]]:
    unused = frozenset(name for name, applies in _APPLIES.items() if not applies(given))
    kept = {**given, **{name: FIELDS[name].default for name in unused}}
    # Fixing c1 or the widths turns the search off, and so it must for the curves beside them.
    if kept["controller"] is None and (given["c1_index"], given["widths"]) != (None, None):
        kept["controller"] = "fixed"
    return kept, unused


def _check_unused(axes: Axes, curves: list[tuple[_Values, frozenset[str]]]) -> None:
    """A setting that no curve uses is a mistake if it is an axis, or if the link refuses it."""
    for name in _APPLIES:
        if axes[name] != (FIELDS[name].default,) and all(name in each for _, each in curves):
            Link(frames=1, **{**curves[0][0], name: axes[name][-1]})
            if len(axes[name]) > 1:
                raise ValueError(f"{name} has no effect on any curve of this sweep: leave it out")
