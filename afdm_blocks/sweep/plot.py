"""Curves with their intervals, their upper bounds and the predicted curve."""

from __future__ import annotations

import io
import itertools
import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.mathtext import MathTextParser

from afdm_blocks.checks import choice
from afdm_blocks.radar.settings import is_radar
from afdm_blocks.sweep.axes import RADAR_FIELDS, level
from afdm_blocks.sweep.curves import (
    BOUNDS,
    Curves,
    figures,
    phrase,
    place_on,
    short,
    title_of,
    unit_of,
)
from afdm_blocks.sweep.curves import label as label
from afdm_blocks.sweep.metrics import BUILT_IN, SENSING, metric
from afdm_blocks.sweep.point import Point

if TYPE_CHECKING:
    from afdm_blocks.sweep.results import Results

_FIGURE: dict[str, Any] = {"figsize": (7.2, 5), "layout": "constrained"}
_MARKERS = "osD^PX*hp"
#: More curves than this are named beside the plot, and more than the second not at all.
_INSIDE, _NAMED = 8, 30

#: A column of an IEEE journal, in inches, and a font like its Times that comes with Matplotlib.
_COLUMN: dict[str, Any] = {"figsize": (3.5, 2.7), "layout": "constrained"}
_FONT: dict[str, Any] = {"fontfamily": "STIXGeneral", "math_fontfamily": "stix", "fontsize": 8}
_PRINTED_NAMES = {"ebn0": "$E_b/N_0$", "esn0": "$E_s/N_0$", "subcarriers": "$N$"}
_PRINTED_NAMES |= {"ebn0_with_pilots": "$E_b/N_0$ with pilots", "pilot_snr": "Pilot SNR"}
_PRINTED_NAMES |= {"target_snr": "SNR after integration"}
#: All dark enough for grey. Dots are kept for predictions.
_INKS = ("#000000", "#b2182b", "#1f5fa8", "#1b7837", "#762a83", "#a85a00")
_DASHES = ((), (4, 1.5), (5, 1.3, 1, 1.3), (9, 2), (4, 1, 1, 1, 1, 1), (7, 1.3, 3, 1.3), (2, 2.5))
#: In a column, a legend with more entries than this, or a longer one, goes below the plot.
_PRINTED_INSIDE, _PRINTED_LETTERS = 6, 30


@dataclass(frozen=True)
class Look:
    """The arguments of `Results.plot` that say how the curves are drawn."""

    style: str | None = None
    labels: Sequence[str] | Mapping[str, str] | None = None
    markers: Sequence[str] | Mapping[str, str] | None = None
    predicted: bool | None = None
    error_bars: bool | None = None

    def __post_init__(self) -> None:
        if self.style is not None:
            choice("style", str(self.style).lower(), ["ieee"])

    @property
    def is_printed(self) -> bool:
        return self.style is not None

    def shows(self, choice: bool | None) -> bool:
        """Whether `predicted` or `error_bars` are drawn: in print, only if they are asked for."""
        return not self.is_printed if choice is None else choice

    def line(self, number: int) -> dict[str, Any]:
        """The style of the curve with that number."""
        marker = _MARKERS[number % len(_MARKERS)]
        if not self.is_printed:
            color = colormaps["tab10"](number % 10)
            return {"color": color, "marker": marker, "ls": "-", "ms": 4, "lw": 1.3}
        dashes = _DASHES[number % len(_DASHES)]
        style = {"color": _INKS[number % len(_INKS)], "ls": (0, dashes) if dashes else "-"}
        return {**style, "marker": marker, "ms": 3.5, "lw": 0.9}


def pictures(
    results: Results, formats: Iterable[str], y: str = "ber", style: str | None = None
) -> Iterable[bytes]:
    """The whole figure in each format."""
    figure = Figure(**(_COLUMN if style else _FIGURE))
    draw(results, figure.add_subplot() if style else _titled(figure, results), None, y, Look(style))
    for kind in formats:
        picture = io.BytesIO()
        _save(figure, picture, format=kind, dpi=600 if style else 120)
        yield picture.getvalue()


def _save(figure: Figure, fname: Any, **options: Any) -> None:
    """`savefig` with TrueType fonts. Publishers refuse Matplotlib's usual Type 3.

    `PdfPages` writes its fonts when it closes, so there the user's own setting must hold.
    """
    fonts: Any = {} if isinstance(fname, PdfPages) else {"pdf.fonttype": 42, "ps.fonttype": 42}
    with rc_context(fonts):
        type(figure).savefig(figure, fname, **options)


def new_axes(results: Results | None = None, style: str | None = None) -> Axes:
    """Axes on a new figure of pyplot's, which a notebook shows."""
    from matplotlib import pyplot

    figure = pyplot.figure(**(_COLUMN if style else _FIGURE))
    return _titled(figure, results) if results and not style else figure.add_subplot()


def _titled(figure: Figure, results: Results) -> Axes:
    ax = figure.add_subplot()
    ax.set_title(_title(results), fontsize="medium", parse_math=False)
    return ax


def as_label(text: str) -> str:
    """`text`, escaped so that a legend neither takes it for mathematics nor hides it."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def draw(
    results: Results, ax: Axes, x: str | None, y: str = "ber", look: Look | None = None
) -> None:
    """See `Results.plot`."""
    look, curves = look or Look(), Curves.of(results, x, y)
    y, names = curves.y, list(curves.points)
    labels = _by_curve("labels", look.labels, names)
    markers = _by_curve("markers", look.markers, names)
    is_own = y not in BUILT_IN
    predicts = y == "ber" and not results.semi_analytic and look.shows(look.predicted)
    has_bars = look.shows(look.error_bars)

    drawn = [point for points in curves.points.values() for point in points]
    # A user's metric can be in dB or have any sign, so its scale follows from its values.
    senses = is_radar(results.settings)
    means = [figures(point, y)[0] for point in drawn] if is_own and not senses else []
    is_log = 0 < 100 * min(means) < max(means) if means else y != "pd"
    ax.set_yscale("log" if is_log else "linear")
    handles = []
    for number, name in enumerate(names):
        style = look.line(number)
        style["marker"] = markers.get(name, style["marker"])
        aside = 0.3 * (number / len(names) - 0.4)
        placed = [
            (curves.values[place] if curves.is_ordered else place + aside, point)
            for place, point in curves.placed(name)
        ] or [(0, curves.points[name][0])]
        placed.sort(key=lambda pair: pair[0])
        style["ls"] = style["ls"] if curves.is_ordered else ""
        handles.append((_curve(ax, placed, style, y, predicts, has_bars), labels.get(name, name)))

    kind = "Semi-analytic " if results.semi_analytic and y == "ber" else ""
    title = SENSING[y] if senses and is_own else metric(y).title
    ax.set_ylabel(f"{kind}{title}{', with 95 % interval' if has_bars else ''}")
    _x_axis(ax, curves, look)
    ax.grid(which="major", alpha=0.4)
    ax.grid(which="minor", alpha=0.12)
    if is_log:
        ax.set_ylim(*_limits([figures(point, y) for point in drawn], metric(y).is_rate))
    key = partial(ax.plot, [], [], color="gray", ms=4.5 if look.is_printed else 6)
    if predicts and any(point.predicted_ber for point in drawn):
        handles.append((key(ls=":")[0], "predicted"))
    if any(figures(point, y)[0] is None for point in drawn):
        none = "none seen" if senses else "no errors"
        handles.append((key(ls="", marker="v", mfc="none")[0], f"{none}: upper bound"))
    if not is_own and any(point.few_draws for point in drawn):
        handles.append((key(ls="", marker="o", mfc="white")[0], "too few realizations"))
    if y in BOUNDS and curves.is_ordered:
        handles += _bounds(ax, curves, look, *BOUNDS[y])
    _legend(ax, handles, len(names), look, set(filter(_parses, labels.values())))
    if look.is_printed:
        _for_print(ax)


def _by_curve(what: str, given: Any, names: list[str]) -> dict[str, Any]:
    """The user's labels or markers, by each curve's usual label."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        listed = [given] if isinstance(given, str) and what == "labels" else list(given)
        if len(listed) != len(names):
            raise ValueError(f"{what} needs one for each of the curves {names}, got {len(listed)}")
        given = dict(zip(names, listed, strict=True))
    if unknown := [name for name in given if name not in names]:
        raise ValueError(f"{what} has {unknown[0]!r}, but the curves are {names}")
    return {name: str(each) if what == "labels" else each for name, each in given.items()}


def _parses(text: str) -> bool:
    """Whether Matplotlib can set what a user's label has between dollar signs."""
    try:
        MathTextParser("path").parse(text)
    except ValueError:
        return False
    return True


def _x_axis(ax: Axes, curves: Curves, look: Look) -> None:
    x, values = curves.x, curves.values
    if not curves.is_ordered:
        ax.set_xticks(range(len(values)), [short(x, each) for each in values], parse_math=False)
    elif all(isinstance(each, int) for each in values):
        ax.locator_params(axis="x", integer=True)
    name = _PRINTED_NAMES.get(x, title_of(x).capitalize()) if look.is_printed else title_of(x)
    ax.set_xlabel(f"{name} ({unit_of(x)})" if unit_of(x) else name)


def _for_print(ax: Axes) -> None:
    """Set the fonts and the thin lines of a printed figure."""
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set(**_FONT)
        axis.get_offset_text().set(**_FONT)
    font = {"labelfontfamily": _FONT["fontfamily"], "labelsize": _FONT["fontsize"]}
    ax.tick_params(which="both", direction="in", width=0.5, grid_linewidth=0.4, **font)
    ax.grid(which="major", alpha=1, color="0.78")
    ax.grid(which="minor", alpha=1, color="0.92")
    ax.set_axisbelow(True)
    ax.spines[:].set_linewidth(0.5)
    # The kind of font is read only as a figure is saved, and from Matplotlib's global settings.
    figure = ax.figure.figure
    vars(figure)["savefig"] = partial(_save, figure)


def _bounds(
    ax: Axes, curves: Curves, look: Look, field: str, name: str
) -> list[tuple[Line2D, str]]:
    """Draw the bounds, once for all curves that share one, and give the legend's entry."""
    known: dict[Any, dict[Any, float]] = {}
    for points in curves.points.values():
        given = (p for p in points if getattr(p, field) and curves.x not in p.unused)
        line = {place_on(curves.x, p): getattr(p, field) for p in given}
        known[tuple(sorted((place, f"{value:.3g}") for place, value in line.items()))] = line
    style: dict[str, Any] = {"color": "black", "ls": "--", "lw": 0.9}
    if look.is_printed:  # There the curves have dashes too.
        style = {"color": "0.55", "lw": 1.4, "zorder": 1.9}
    lines = [
        ax.plot(*zip(*sorted(each.items()), strict=True), **style)[0]
        for each in known.values()
        if each
    ]
    return [(line, name) for line in lines[:1]]


def _curve(
    ax: Axes,
    placed: list[tuple[float, Point]],
    style: dict[str, Any],
    y: str,
    predict: bool,
    has_bars: bool,
) -> Line2D:
    places = np.array([place for place, _ in placed], float)
    value, low, high = np.array([figures(point, y) for _, point in placed], float).T
    color, bound, bars = style["color"], np.isnan(value), (value - low, high - value)
    (line,) = ax.plot(places, value, **style)
    hollow = np.array([point.few_draws and y in BUILT_IN for _, point in placed])
    larger: dict[str, Any] = style | {"ls": "", "ms": 1.375 * style["ms"]}
    ax.plot(places[hollow], value[hollow], mfc="white", zorder=3, **larger)
    if has_bars:
        ax.errorbar(places, value, bars, fmt="none", color=color, capsize=2, lw=0.8, alpha=0.6)
    ax.plot(places[bound], high[bound], "v", color=color, ms=1.5 * style["ms"], mfc="none")
    if predict:
        predicted = np.array([point.predicted_ber or None for _, point in placed], float)
        form = ":" if style["ls"] and len(places) > 1 else "_"
        ax.plot(places, predicted, form, color=color, lw=1.15 * style["lw"])
    return line


def _limits(found: list[tuple[Any, ...]], is_rate: bool) -> tuple[float, float]:
    """The y limits, around what was measured: a prediction or a lower end may be far below."""
    least = min((value or high for value, _, high in found), default=1e-6)
    most = max((high or value for value, _, high in found), default=1)
    return (least / 5, min(1.0, 2 * most)) if is_rate else (least / 1.5, 1.5 * most)


def _legend(
    ax: Axes, handles: list[tuple[Line2D, str]], curves: int, look: Look, with_math: set[str]
) -> None:
    """The lines keep their labels, for a user who adds a curve and asks for a legend again."""
    for line, text in handles:
        line.set_label(text if text in with_math and text[:1] != "_" else as_label(text))
    if curves > _NAMED:
        more = (Line2D([], [], ls=""), "and more: see the CSV")
        handles = [*handles[:_NAMED], more, *handles[curves:]]
    lines, texts = [line for line, _ in handles], [text for _, text in handles]
    options: dict[str, Any] = {"loc": "best"}
    if look.is_printed:
        texts = [text if text in with_math else textwrap.fill(text, 54) for text in texts]
        options |= _printed_legend(ax, texts)
    else:
        options["fontsize"] = "small" if len(handles) <= 16 else "xx-small"
        if curves > _INSIDE:
            options |= {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    legend = ax.legend(lines, [""] * len(lines), **options)
    for place, text in zip(legend.get_texts(), texts, strict=True):
        place.set(text=text, parse_math=text in with_math, **(_FONT if look.is_printed else {}))
    if look.is_printed:
        legend.get_frame().set_linewidth(0.5)


def _printed_legend(ax: Axes, texts: list[str]) -> dict[str, Any]:
    """Its options. A figure that is one column grows by the height of a legend below the plot."""
    options: dict[str, Any] = {"fontsize": _FONT["fontsize"], "fancybox": False, "framealpha": 1}
    options |= {"handlelength": 3.2, "labelspacing": 0.2, "borderpad": 0.3, "handletextpad": 0.5}
    letters = max(map(len, texts), default=0)
    if len(texts) <= _PRINTED_INSIDE and letters <= _PRINTED_LETTERS:
        return options
    columns, figure = 2 if letters <= 22 else 1, ax.figure.figure
    width, height = _COLUMN["figsize"]
    if tuple(figure.get_size_inches()) == (width, height):
        rows = math.ceil(sum(text.count("\n") + 1 for text in texts) / columns)
        figure.set_size_inches(width, height + 0.135 * rows)
    below = {"loc": "upper center", "bbox_to_anchor": (0.45, 0), "borderaxespad": 3.6}
    return options | below | {"ncols": columns, "columnspacing": 0.8, "frameon": False}


def _title(results: Results) -> str:
    always = ("waveform", "equalizer", "channel", "qam", "subcarriers", level(results.settings))
    single = {name: values[0] for name, values in results.settings.items() if len(values) == 1}
    if is_radar(results.settings):
        del single["equalizer"], single["channel"]
    if single.get("constellation") is not None or "constellation" in results.axes:
        single.pop("qam", None)
    changed = (name for name in single if single[name] != RADAR_FIELDS.get(name))
    names = dict.fromkeys(itertools.chain(always, changed))
    return textwrap.fill(", ".join(phrase(n, single[n]) for n in names if n in single), 80)
