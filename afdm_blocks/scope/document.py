"""One browser tab's copy of the page."""

import itertools
from collections.abc import Callable, Sequence
from importlib.resources import files
from typing import Any

from bokeh.core.templates import get_env
from bokeh.document import Document

from afdm_blocks.link.emulated.live_settings import Knobs
from afdm_blocks.scope import diagram, plots, readout, style
from afdm_blocks.scope.controls import Controls
from afdm_blocks.scope.watch import PERIOD, Watch

_TEMPLATE = files(__package__).joinpath("page.html").read_text("utf-8")
#: Periods from one update of a tab to the next, while the link is limited by the CPU.
_BUSY_PERIODS = 6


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
        TextPanel("readout", readout.CSS, readout.draw),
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
