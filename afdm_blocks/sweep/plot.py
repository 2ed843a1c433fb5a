"""Curves with their intervals, their upper bounds and the predicted curve."""

from __future__ import annotations

import io
import itertools
import textwrap
from collections.abc import Collection, Iterable, Mapping
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from afdm_blocks.checks import choice
from afdm_blocks.link.emulated.parts import CATALOGS
from afdm_blocks.link.emulated.settings import ALIASES, SPECS
from afdm_blocks.parts.origin import shown
from afdm_blocks.parts.parameters import SEPARATOR
from afdm_blocks.sweep.axes import FIELDS, level
from afdm_blocks.sweep.intervals import plain
from afdm_blocks.sweep.metrics import BUILT_IN, metric
from afdm_blocks.sweep.point import Point

if TYPE_CHECKING:
    from afdm_blocks.sweep.results import Results

#: In a label, the values of these settings need no name before them.
_PLAIN = tuple(role for role in CATALOGS if role != "code")
#: By the figure that it bounds: the field of a `Point`, and its name.
_BOUNDS = {"ber": ("bound", "matched-filter bound"), "fer": ("outage", "outage bound")}
_FIGURE: dict[str, Any] = {"figsize": (7.2, 5), "layout": "constrained"}
_NOISE = {"esn0": "ebn0"}
_MARKERS = "osD^PX*hp"
#: More curves than this are named beside the plot, and more than the second not at all.
_INSIDE, _NAMED = 8, 30


def pictures(results: Results, formats: Iterable[str], y: str = "ber") -> Iterable[bytes]:
    """The whole figure in each format."""
    figure = Figure(**_FIGURE)
    draw(results, _titled(figure, results), None, y)
    for kind in formats:
        picture = io.BytesIO()
        figure.savefig(picture, format=kind, dpi=120)
        yield picture.getvalue()


def new_axes(results: Results | None = None) -> Axes:
    """Axes on a new figure of pyplot's, which a notebook shows."""
    from matplotlib import pyplot

    figure = pyplot.figure(**_FIGURE)
    return _titled(figure, results) if results else figure.add_subplot()


def _titled(figure: Figure, results: Results) -> Axes:
    ax = figure.add_subplot()
    ax.set_title(_title(results), fontsize="medium", parse_math=False)
    return ax


def label(axes: Iterable[str], values: Mapping[str, Any], unused: Collection[str]) -> str:
    """What tells a curve from the others."""
    return ", ".join(_phrase(name, values[name]) for name in axes if name not in unused)


def as_label(text: str) -> str:
    """`text`, escaped so that a legend neither takes it for mathematics nor hides it."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def draw(results: Results, ax: Axes, x: str | None, y: str = "ber") -> None:
    """See `Results.plot`."""
    if y == "ber" and results.metrics and not any(point.bits for point in results.points):
        y = results.metrics[0]
    is_own = y in results.metrics
    y = y if is_own else choice("y", str(y).lower(), [*BUILT_IN, *results.metrics])
    axes = results.axes
    numeric = [name for name in axes if all(_is_number(v) for v in results.settings[name])]
    x = ALIASES.get(x, x) if x else next(iter(numeric + axes), level(results.settings))
    values = list(results.settings[choice("x", x, results.settings)])
    if x == "ebn0":  # Where Es/N0 was given, each curve may have its own.
        values = list(dict.fromkeys(point.ebn0 for point in results.points))
    ordered, others = (
        all(map(_is_number, values)),
        [n for n in axes if _NOISE.get(n, n) != _NOISE.get(x, x)],
    )
    curves: dict[str, list[Point]] = {}
    for point in results.points:
        if point.frames and _figures(point, y) != (None, None, None):
            curves.setdefault(label(others, point.settings, point.unused), []).append(point)
    if not curves and y != "ber":
        raise ValueError(f"no point of this sweep has its {y}")
    predicts = y == "ber" and not results.semi_analytic

    drawn = [point for points in curves.values() for point in points]
    # A user's metric can be in dB or have any sign, so its scale follows from its values.
    means = [_figures(point, y)[0] for point in drawn] if is_own else []
    is_log = not means or 0 < 100 * min(means) < max(means)
    ax.set_yscale("log" if is_log else "linear")
    handles = []
    for number, (name, points) in enumerate(curves.items()):
        style: dict[str, Any] = {
            "color": colormaps["tab10"](number % 10),
            "marker": _MARKERS[number % 9],
        }
        # A curve on which `x` has no effect is level.
        placed = [
            (value if ordered else place + 0.3 * (number / len(curves) - 0.4), point)
            for place, value in enumerate(values)
            for point in points
            if x in point.unused or point.settings[x] == value
        ] or [(0, points[0])]
        placed.sort(key=lambda pair: pair[0])
        handles.append(
            (_curve(ax, placed, style, ordered, y, predicts), name or (y if is_own else y.upper()))
        )

    if not ordered:
        ax.set_xticks(range(len(values)), [_short(x, each) for each in values], parse_math=False)
    elif all(isinstance(each, int) for each in values):
        ax.locator_params(axis="x", integer=True)
    unit = _unit(x)
    ax.set_xlabel(f"{_name(x)} ({unit})" if unit else _name(x))
    kind = "Semi-analytic " if results.semi_analytic and y == "ber" else ""
    ax.set_ylabel(f"{kind}{metric(y).title}, with 95 % interval")
    ax.grid(which="major", alpha=0.4)
    ax.grid(which="minor", alpha=0.12)
    if is_log:
        ax.set_ylim(*_limits([_figures(point, y) for point in drawn], metric(y).is_rate))
    if predicts and any(point.predicted_ber for point in drawn):
        handles.append((ax.plot([], [], color="gray", ls=":")[0], "predicted"))
    if any(_figures(point, y)[0] is None for point in drawn):
        handles.append(
            (ax.plot([], [], "v", color="gray", mfc="none")[0], "no errors: upper bound")
        )
    if not is_own and any(point.few_draws for point in drawn):
        handles.append((ax.plot([], [], "o", color="gray", mfc="white")[0], "too few realizations"))
    if y in _BOUNDS and ordered:
        handles += _bounds(ax, curves.values(), x, *_BOUNDS[y])
    _legend(ax, handles, len(curves))


def _bounds(
    ax: Axes, curves: Iterable[list[Point]], x: str, field: str, name: str
) -> list[tuple[Line2D, str]]:
    """Draw the bounds, once for all curves that share one, and give the legend's entry."""
    known: dict[Any, dict[Any, float]] = {}
    for points in curves:
        given = (p for p in points if getattr(p, field) and x not in p.unused)
        line = {p.settings[x]: getattr(p, field) for p in given}
        known[tuple(sorted((place, f"{value:.3g}") for place, value in line.items()))] = line
    style: dict[str, Any] = {"color": "black", "ls": "--", "lw": 0.9}
    lines = [
        ax.plot(*zip(*sorted(each.items()), strict=True), **style)[0]
        for each in known.values()
        if each
    ]
    return [(line, name) for line in lines[:1]]


def _figures(point: Point, y: str) -> tuple[Any, ...]:
    return tuple(plain(point.metrics.get(y)))


def _curve(
    ax: Axes,
    placed: list[tuple[float, Point]],
    style: dict[str, Any],
    joined: bool,
    y: str,
    predict: bool,
) -> Line2D:
    places = np.array([place for place, _ in placed], float)
    value, low, high = np.array([_figures(point, y) for _, point in placed], float).T
    color, bound, bars = style["color"], np.isnan(value), (value - low, high - value)
    (line,) = ax.plot(places, value, ls="-" if joined else "", ms=4, lw=1.3, **style)
    hollow = np.array([point.few_draws and y in BUILT_IN for _, point in placed])
    ax.plot(places[hollow], value[hollow], ls="", ms=5.5, mfc="white", zorder=3, **style)
    ax.errorbar(places, value, bars, fmt="none", color=color, capsize=2, lw=0.8, alpha=0.6)
    ax.plot(places[bound], high[bound], "v", color=color, markerfacecolor="none")
    if predict:
        predicted = np.array([point.predicted_ber or None for _, point in placed], float)
        ax.plot(places, predicted, ":" if joined and len(places) > 1 else "_", color=color)
    return line


def _limits(figures: list[tuple[Any, ...]], is_rate: bool) -> tuple[float, float]:
    """The y limits, around what was measured: a prediction or a lower end may be far below."""
    least = min((value or high for value, _, high in figures), default=1e-6)
    most = max((high or value for value, _, high in figures), default=1)
    return (least / 5, min(1.0, 2 * most)) if is_rate else (least / 1.5, 1.5 * most)


def _legend(ax: Axes, handles: list[tuple[Line2D, str]], curves: int) -> None:
    """The lines keep their labels, for a user who adds a curve and asks for a legend again."""
    for line, text in handles:
        line.set_label(as_label(text))
    where: dict[str, Any] = {"loc": "best"}
    if curves > _INSIDE:
        where = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    if curves > _NAMED:
        more = (Line2D([], [], ls=""), "and more: see the CSV")
        handles = [*handles[:_NAMED], more, *handles[curves:]]
    size = "small" if len(handles) <= 16 else "xx-small"
    legend = ax.legend([line for line, _ in handles], [""] * len(handles), fontsize=size, **where)
    for place, (_, text) in zip(legend.get_texts(), handles, strict=True):
        place.set(text=text, parse_math=False)


def _title(results: Results) -> str:
    always = ("waveform", "equalizer", "channel", "qam", "subcarriers", level(results.settings))
    single = {name: values[0] for name, values in results.settings.items() if len(values) == 1}
    if single.get("constellation") is not None or "constellation" in results.axes:
        single.pop("qam", None)
    changed = (name for name in single if single[name] != FIELDS.get(name))
    names = dict.fromkeys(itertools.chain(always, changed))
    return textwrap.fill(", ".join(_phrase(n, single[n]) for n in names if n in single), 80)


def _phrase(name: str, value: Any) -> str:
    if name in _PLAIN and value is not None:
        return _short(name, value)
    if isinstance(value, bool):
        return f"{'' if value else 'no '}{_name(name)}"
    if name == "qam":
        return f"{value}-QAM"
    return f"{_name(name)} {shown(value)} {'' if value is None else _unit(name)}".strip()


def _short(name: str, value: Any) -> str:
    """The end of a long path is the part that tells files apart."""
    text = shown(value)
    if name == "channel" and len(text) > 40:
        text = "…" + str(PurePath(*PurePath(text).parts[-2:]))[-39:]
    return text


def _name(name: str) -> str:
    return {"ebn0": "Eb/N0", "esn0": "Es/N0", "subcarriers": "N"}.get(
        name, name.rpartition(SEPARATOR)[2].replace("_", " ")
    )


def _unit(name: str) -> str:
    return SPECS[name].unit if name in SPECS and name != "qam" else ""


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
