"""One browser tab's copy of the page, with the run's state and current values at its top."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from html import escape
from importlib.resources import files
from typing import Any

from bokeh.core.templates import get_env
from bokeh.document import Document

from afdm_blocks.display import rate
from afdm_blocks.link.emulated.live_settings import Knobs
from afdm_blocks.scope import diagram, plots, style
from afdm_blocks.scope.controls import Controls
from afdm_blocks.scope.style import AMBER, BLUE, MUTED
from afdm_blocks.scope.watch import PERIOD, Watch

_TEMPLATE = files(__package__).joinpath("page.html").read_text("utf-8")
#: Periods from one update of a tab to the next, while the link is limited by the CPU.
_BUSY_PERIODS = 6
_READOUT_CSS = f"""
header {{ display: flex; gap: 20px; align-items: baseline }}
h1 {{ font-size: 17px; margin: 0; white-space: nowrap }}
p {{ margin: 0; font-size: 15px; color: {BLUE}; overflow-wrap: anywhere }}
p.trouble {{ color: {AMBER} }}
dl {{ display: flex; flex-wrap: wrap; gap: 4px 16px; margin: 4px 0 0; white-space: nowrap }}
dl div {{ flex: 1 1 0; min-width: max-content; max-width: 150px }}
dt {{ color: {MUTED}; font-size: 11px }}
dd {{ margin: 0; font-size: 16px; font-variant-numeric: tabular-nums }}
"""

#: Names and values, for a row at the top of the page.
Cells = Iterable[tuple[str, str]]


class TextPanel:
    """A panel of HTML, which `draw` makes from the watch."""

    def __init__(self, name: str, css: str, draw: Callable[[Any], str]) -> None:
        self.root = style.text_box(name, css)
        self._draw = draw

    def update(self, watch: Watch) -> None:
        self.root.text = self._draw(watch)


def fill(watch: Watch, knobs: Knobs | None, document: Document) -> None:
    charts = (
        (plots.Constellation(), plots.ErrorRate()),
        (plots.Spectrum(), plots.DelayDoppler(), plots.ChannelMatrix()),
    )
    controls = Controls(knobs) if knobs and knobs.values else None
    lay_out(document, watch, partial(_readout, knobs), charts, controls)


def lay_out(
    document: Document,
    watch: Watch,
    draw_readout: Callable[[Any], str],
    charts: Sequence[Sequence[plots.Chart]],
    controls: Controls | None = None,
) -> None:
    """Put the readout, the rows of charts and the flowgraph on the page, and keep them up to date.

    Bokeh begins an update only when the one before has been sent, so a slow tab just gets fewer.
    """
    panels: list[Any] = [
        *([controls] if controls else []),
        top := TextPanel("readout", _READOUT_CSS, draw_readout),
        *itertools.chain(*charts),
        TextPanel("diagram", diagram.CSS, diagram.draw),
    ]
    periods, is_final = itertools.count(), False

    def update() -> None:
        nonlocal is_final
        with watch.lock:
            # The browser shares the cores with the link, so it gets less while they are busy.
            is_due = next(periods) % (_BUSY_PERIODS if watch.cpu_bound else 2) == 0
            if not is_final and (is_due or watch.just_changed or watch.is_over):
                for panel in panels:
                    panel.update(watch)
                is_final = watch.is_over
                # It tells the template's script that a lost connection is no longer news.
                top.root.tags = ["final"] * is_final

    update()
    for panel in panels:
        document.add_root(panel.root)
    document.title = "AFDM scope"
    document.template = get_env().from_string(_TEMPLATE)
    rows = [{chart.root.name: chart.span for chart in row} for row in charts]
    document.template_variables.update(style=style, rows=rows, steered=bool(controls))
    document.config.update(reconnect_session=False, notify_connection_status=False)
    document.add_periodic_callback(update, round(1e3 * PERIOD))


def readout(
    watch: Watch,
    *rows: Cells,
    activity: str = "running",
    trouble: str | None = None,
    takes: str = "samples",
) -> str:
    """The top of a page as HTML: the state of the run, and rows of current values.

    Args:
        activity: What the run is doing, if all is well.
        trouble: What is wrong while it runs, or else why its result is of no use.
        takes: What has stopped coming, when the watch finds silence.
    """
    seconds = watch.status.seconds
    if watch.status.finished:
        trouble = watch.failure or trouble
        state = f"ended after {seconds:,.{0 if seconds >= 10 else 1}f} s"
        state += f": {trouble}" if trouble else ""
    elif watch.is_over:
        state, trouble = "the page was closed while the run went on", None
    elif watch.silent_for:
        state = trouble = f"no {takes} for {watch.silent_for:,.0f} s"
    else:
        state = (trouble or activity) if seconds else "waiting for peers"
    cell = "<div><dt>{}</dt><dd>{}</dd></div>"
    lists = ("".join(cell.format(name, escape(text[:40])) for name, text in row) for row in rows)
    return (
        f'<header><h1>AFDM scope</h1><p role="status" class="{"trouble" if trouble else ""}">'
        f"{escape(state[0].upper() + state[1:])}</p></header>"
        + "".join(f"<dl>{each}</dl>" for each in lists)
    )


def _readout(knobs: Knobs | None, watch: Watch) -> str:
    frames = watch.symbols or watch.samples
    cells = [*_totals(watch), *_latest_rates(watch)]
    if knobs and knobs.controller:
        cells.append(("Controller", knobs.controller))
    cells += _tuning(frames.tags if frames else {})
    activity = f"running for {watch.status.seconds:,.0f} s"
    return readout(watch, cells, activity=activity, takes="frames")


def _totals(watch: Watch) -> Iterator[tuple[str, str]]:
    counts = watch.counts
    if "frames" in counts:
        yield "Frames", f"{counts['frames']:,}"
    if "frames_lost" in counts:
        yield "Frames lost", f"{watch.frames_lost:,}"
    if counts.get("bits"):
        yield "BER of the run", rate(counts["bit_errors"] / counts["bits"])
    if counts.get("frames") and "frame_errors" in counts:
        yield "FER of the run", rate(counts["frame_errors"] / counts["frames"])
    if watch.is_over and counts.get("predicted_ber") is not None:
        yield "Predicted", rate(counts["predicted_ber"])


def _latest_rates(watch: Watch) -> Iterator[tuple[str, str]]:
    if not watch.history or watch.is_over or watch.silent_for:
        return
    _, measured, predicted, fer, _, rounds = watch.history[-1]
    for name, value in (("BER now", measured), ("Predicted", predicted), ("FER now", fer)):
        if value is not None:
            yield name, f"{value:.1e}" if value else "0"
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
    elif tags.get("whole_band") is not None and tags.get("prunes", True):
        yield "Widths", f"whole band of {tags['whole_band']}"
    elif "widths" in tags or "prunes" in tags:
        yield "Widths", "not pruned"
