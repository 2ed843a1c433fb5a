"""One browser tab's copy of the page."""

import itertools
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

from bokeh.core.templates import get_env
from bokeh.document import Document

from afdm_blocks.link.emulated.live_settings import Knobs
from afdm_blocks.scope import plots, style
from afdm_blocks.scope.controls import Controls
from afdm_blocks.scope.diagram import Diagram
from afdm_blocks.scope.readout import Readout
from afdm_blocks.scope.watch import PERIOD, Watch

_TEMPLATE = files(__package__).joinpath("page.html").read_text("utf-8")
#: Turns from one update to the next while the link runs flat out.
_BUSY_TURNS = 6


def fill(watch: Watch, knobs: Knobs | None, document: Document) -> None:
    charts = (
        plots.Constellation(),
        plots.ErrorRate(),
        plots.Spectrum(),
        plots.DelayDoppler(),
        plots.ChannelMatrix(),
    )
    boxes: list[Readout | Diagram | Controls] = [Readout(), Diagram()]
    if knobs:
        boxes.append(Controls(knobs))
    lay_out(document, watch, charts, boxes, steered=bool(knobs))


def lay_out(
    document: Document, watch: Watch, charts: Sequence[Any], boxes: Sequence[Any], **kind: bool
) -> None:
    """Put each chart's `plot` and each `box` on the page, and keep them up to date.

    Bokeh begins an update only when the one before has been sent, so a slow tab just gets fewer.
    """
    turns = itertools.count()

    def update() -> None:
        # The browser shares the cores with the link, so it sits out most turns when they are short.
        if next(turns) % (_BUSY_TURNS if watch.flat_out else 2) == 0 or watch.just_changed:
            for each in (*charts, *boxes):
                each.update(watch)

    update()
    for root in (*(chart.plot for chart in charts), *(each.box for each in boxes)):
        document.add_root(root)
    document.title = "AFDM scope"
    document.template = get_env().from_string(_TEMPLATE)
    document.template_variables.update(style=style, **kind)
    document.config.reconnect_session = False
    document.add_periodic_callback(update, round(1e3 * PERIOD))
