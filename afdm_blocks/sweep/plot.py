"""BER curves with their intervals, their upper bounds and the predicted curve."""

import io
import itertools
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import Any, Protocol

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from afdm_blocks.checks import choice
from afdm_blocks.link.roles import CATALOGS
from afdm_blocks.link.settings import SPECS
from afdm_blocks.parts.origin import shown
from afdm_blocks.parts.parameters import SEPARATOR
from afdm_blocks.sweep.axes import FIELDS
from afdm_blocks.sweep.point import Point

#: Their values need no name before them.
_PLAIN = tuple(CATALOGS)
_MARKERS = "osD^PX*hp"
#: More curves than this are named beside the plot, and more than the second not at all.
_INSIDE, _NAMED = 8, 30


class Curves(Protocol):
    """What a plot needs of `Results`."""

    @property
    def points(self) -> Sequence[Point]: ...

    @property
    def settings(self) -> Mapping[str, Sequence[Any]]: ...

    @property
    def axes(self) -> list[str]: ...

    @property
    def semi_analytic(self) -> bool: ...


def pictures(results: Curves, formats: Iterable[str]) -> Iterable[bytes]:
    """The whole figure in each format."""
    figure = Figure(figsize=(7.2, 5), layout="constrained")
    ax = figure.add_subplot()
    draw(results, ax, None)
    ax.set_title(_title(results), fontsize="medium", parse_math=False)
    for kind in formats:
        picture = io.BytesIO()
        figure.savefig(picture, format=kind, dpi=120)
        yield picture.getvalue()


def draw(results: Curves, ax: Axes, x: str | None) -> None:
    """See `Results.plot`."""
    axes = results.axes
    numeric = [name for name in axes if all(_is_number(v) for v in results.settings[name])]
    x = choice("x", x, results.settings) if x else next(iter(numeric + axes), "ebn0")
    values = list(results.settings[x])
    ordered = all(map(_is_number, values))
    curves: dict[str, list[Point]] = {}
    for point in results.points:
        if point.frames:
            names = [name for name in axes if name != x and name not in point.unused]
            label = ", ".join(_phrase(name, point.settings[name]) for name in names)
            curves.setdefault(label, []).append(point)

    ax.set_yscale("log")
    handles = []
    for number, (label, points) in enumerate(curves.items()):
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
        _curve(ax, placed, style, ordered, not results.semi_analytic)
        handles.append(Line2D([], [], label=label or "BER", markersize=4, **style))

    if not ordered:
        ax.set_xticks(range(len(values)), [_short(x, each) for each in values], parse_math=False)
    elif all(isinstance(each, int) for each in values):
        ax.locator_params(axis="x", integer=True)
    unit = _unit(x)
    ax.set_xlabel(f"{_name(x)} ({unit})" if unit else _name(x))
    ax.set_ylabel(f"{'Semi-analytic ' if results.semi_analytic else ''}BER, with 95 % interval")
    ax.grid(which="major", alpha=0.4)
    ax.grid(which="minor", alpha=0.12)
    ax.set_ylim(*_limits(results.points))
    _legend(ax, handles, results)


def _curve(
    ax: Axes, placed: list[tuple[float, Point]], style: dict[str, Any], joined: bool, predict: bool
) -> None:
    places = np.array([place for place, _ in placed], float)
    ber, low, high, predicted = (
        np.array([getattr(point, name) for _, point in placed], float)
        for name in ("ber", "ci_low", "ci_high", "predicted_ber")
    )
    color, bound = style["color"], np.isnan(ber)
    ax.plot(places, ber, linestyle="-" if joined else "", markersize=4, linewidth=1.3, **style)
    ax.errorbar(
        places, ber, (ber - low, high - ber), fmt="none", color=color, capsize=2, lw=0.8, alpha=0.6
    )
    ax.plot(places[bound], high[bound], "v", color=color, markerfacecolor="none")
    if predict:
        predicted[predicted <= 0] = np.nan
        ax.plot(places, predicted, ":" if joined and len(places) > 1 else "_", color=color)


def _limits(points: Sequence[Point]) -> tuple[float, float]:
    """Around what was measured: a prediction or a lower end may lie many decades below."""
    measured = [point for point in points if point.frames]
    least = min((point.ber or point.ci_high for point in measured), default=1e-6)
    return least / 5, min(1.0, 2 * max((point.ci_high for point in measured), default=1))


def _legend(ax: Axes, handles: list[Line2D], results: Curves) -> None:
    where: dict[str, Any] = {"loc": "best"}
    if len(handles) > _INSIDE:
        where = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    if len(handles) > _NAMED:
        handles = [*handles[:_NAMED], Line2D([], [], ls="", label="and more: see the CSV")]
    if not results.semi_analytic:
        handles.append(Line2D([], [], color="gray", ls=":", label="predicted"))
    if any(point.frames and point.ber is None for point in results.points):
        label = "no errors: upper bound"
        handles.append(Line2D([], [], color="gray", ls="", marker="v", mfc="none", label=label))
    size = "small" if len(handles) <= 16 else "xx-small"
    legend = ax.legend(handles, [""] * len(handles), fontsize=size, **where)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), parse_math=False)


def _title(results: Curves) -> str:
    always = ("waveform", "equalizer", "channel", "qam", "subcarriers", "ebn0")
    single = {name: values[0] for name, values in results.settings.items() if len(values) == 1}
    if single.get("constellation") is not None or "constellation" in results.axes:
        single.pop("qam", None)
    changed = (name for name in single if single[name] != FIELDS.get(name))
    names = dict.fromkeys(itertools.chain(always, changed))
    return textwrap.fill(", ".join(_phrase(n, single[n]) for n in names if n in single), 80)


def _phrase(name: str, value: Any) -> str:
    if name in _PLAIN and value is not None:
        return _short(name, value)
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
    return {"ebn0": "Eb/N0", "subcarriers": "N"}.get(
        name, name.rpartition(SEPARATOR)[2].replace("_", " ")
    )


def _unit(name: str) -> str:
    return SPECS[name].unit if name in SPECS else ""


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)
