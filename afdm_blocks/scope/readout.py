"""The row of current values at the top of the page."""

from collections.abc import Iterable, Iterator, Mapping
from html import escape
from typing import Any

from afdm_blocks.scope.style import MUTED
from afdm_blocks.scope.watch import Watch

CSS = f"""
dl {{ display: flex; height: 42px; margin: 0; overflow: hidden; white-space: nowrap }}
dl div {{ flex: 1 1 0; padding-right: 16px }}
dt {{ color: {MUTED}; font-size: 11px }}
dd {{ margin: 2px 0 0; font-size: 17px; font-variant-numeric: tabular-nums }}
"""


def draw(watch: Watch) -> str:
    """The row as HTML."""
    frames = watch.symbols or watch.samples
    return cells((*_progress(watch), *_tuning(frames.tags if frames else {})))


def cells(items: Iterable[tuple[str, str]]) -> str:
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
