"""One browser tab's copy of the page, with the row of current values at its top."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from html import escape
from importlib.resources import files
from typing import Any

from bokeh.core.templates import get_env
from bokeh.document import Document

from afdm_blocks.link.emulated.live_settings import Knobs
from afdm_blocks.scope import diagram, plots, style
from afdm_blocks.scope.controls import Controls
from afdm_blocks.scope.style import MUTED
from afdm_blocks.scope.watch import PERIOD, Watch

_TEMPLATE = files(__package__).joinpath("page.html").read_text("utf-8")
#: Periods from one update of a tab to the next, while the link is limited by the CPU.
_BUSY_PERIODS = 6
READOUT_CSS = f"""
dl {{ display: flex; height: 42px; margin: 0; overflow: hidden; white-space: nowrap }}
dl div {{ flex: 1 1 0; padding-right: 16px }}
dt {{ color: {MUTED}; font-size: 11px }}
dd {{ margin: 2px 0 0; font-size: 17px; font-variant-numeric: tabular-nums }}
"""


class TextPanel:
    """A panel of HTML, which `draw` makes from the watch."""

    def __init__(self, name: str, css: str, draw: Callable[[Any], str]) -> None:
        self.root = style.text_box(name, css)
        self._draw = draw

    def update(self, watch: Watch) -> None:
        self.root.text = self._draw(watch)


def fill(watch: Watch, knobs: Knobs | None, document: Document) -> None:
    panels = (
        plots.Constellation(),
        plots.ErrorRate(),
        plots.Spectrum(),
        plots.DelayDoppler(),
        plots.ChannelMatrix(),
        TextPanel("readout", READOUT_CSS, _readout),
        *([Controls(knobs)] if knobs else []),
    )
    lay_out(document, watch, panels, steered=bool(knobs))


def lay_out(document: Document, watch: Watch, panels: Sequence[Any], **kind: bool) -> None:
    """Put each panel's `root` and the flowgraph diagram on the page, and keep them up to date.

    Bokeh begins an update only when the one before has been sent, so a slow tab just gets fewer.
    """
    panels = [*panels, TextPanel("diagram", diagram.CSS, diagram.draw)]
    periods = itertools.count()

    def update() -> None:
        # The browser shares the cores with the link, so update it less often when they are busy.
        if next(periods) % (_BUSY_PERIODS if watch.cpu_bound else 2) == 0 or watch.just_changed:
            for panel in panels:
                panel.update(watch)

    update()
    for panel in panels:
        document.add_root(panel.root)
    document.title = "AFDM scope"
    document.template = get_env().from_string(_TEMPLATE)
    document.template_variables.update(style=style, **kind)
    document.config.reconnect_session = False
    document.add_periodic_callback(update, round(1e3 * PERIOD))


def _readout(watch: Watch) -> str:
    """The row of current values, as HTML."""
    frames = watch.symbols or watch.samples
    return readout_cells((*_progress(watch), *_tuning(frames.tags if frames else {})))


def readout_cells(items: Iterable[tuple[str, str]]) -> str:
    each = (f"<div><dt>{name}</dt><dd>{escape(text[:40])}</dd></div>" for name, text in items)
    return f"<dl>{''.join(each)}</dl>"


def _progress(watch: Watch) -> Iterator[tuple[str, str]]:
    status = watch.status
    if status.finished or not status.seconds:
        yield "Run", "ended" if status.finished else "waiting for peers"
    else:
        yield "Running for", f"{status.seconds:,.0f} s"
    for name, key in (("Frames", "frames"), ("Frames lost", "frames_lost")):
        if key in watch.counts:
            yield name, f"{watch.counts[key]:,}"
    if watch.history:
        _, measured, predicted, fer, _, rounds = watch.history[-1]
        yield "BER now", f"{measured:.1e}" if measured else "0"
        if predicted is not None:
            yield "Predicted", f"{predicted:.1e}"
        if fer is not None:
            yield "FER now", f"{fer:.1e}" if fer else "0"
        if rounds is not None:
            yield "Turbo rounds", f"{rounds:.2f}"


def _tuning(tags: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    c1, n, widths = (tags.get(name) for name in ("c1", "n", "widths"))
    if "equalizer" in tags:
        yield "Equalizer", str(tags["equalizer"])
    if isinstance(c1, int | float) and isinstance(n, int):
        yield "c1", f"{2 * n * c1:g}/{2 * n}"
    if isinstance(widths, list):
        yield "Widths", ", ".join(map(str, widths))
    elif tags.get("whole_band") is not None:
        yield "Widths", f"whole band of {tags['whole_band']}"
    elif "widths" in tags:
        yield "Widths", "not pruned"
