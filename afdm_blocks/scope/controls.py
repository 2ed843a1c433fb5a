"""The live settings (knobs), as widgets."""

from functools import partial
from html import escape
from typing import Any

from bokeh.models import Column, Select, Slider, Spinner

from afdm_blocks.link.emulated.live_settings import Knobs
from afdm_blocks.scope.style import BLUE, FONT, GRID, MUTED, RED, TEXT, text_box
from afdm_blocks.scope.watch import Watch

#: What a drop-down list shows for None.
_AUTOMATIC = "automatic"
_CSS = f"""
:host {{ color: {MUTED}; font: 12px {FONT} }}
.bk-input, .bk-input:focus {{ background-color: #1e2530; border-color: {GRID}; color: {TEXT} }}
.bk-slider-value {{ color: {TEXT} }}
.noUi-target {{ border: none; box-shadow: none; background: {GRID} }}
.bk-spin-btn {{ filter: invert(0.6) }}
select:not([multiple]).bk-input {{ appearance: auto; background-image: none }}
"""


class Controls:
    """The settings panel. It also shows changes that come from Python or from another tab."""

    def __init__(self, knobs: Knobs) -> None:
        self._knobs = knobs
        self._showing = False
        style: dict[str, Any] = {
            "sizing_mode": "stretch_width",
            "stylesheets": [_CSS],
            "margin": (0, 0, 14, 0),
        }
        widgets: dict[str, Any] = {
            "ebn0": Slider(
                title="Eb/N0 in dB", start=-5, end=35, value=0, step=0.5, bar_color=BLUE, **style
            ),
            "speed": Spinner(title="Speed in km/h", step=50, mode="float", **style),
            "band": Spinner(title="Band", mode="int", **style),
            "controller": Select(
                title="Controller", options=[_AUTOMATIC, *knobs.choices("controller")], **style
            ),
            "equalizer": Select(title="Equalizer", options=knobs.choices("equalizer"), **style),
        }
        self._widgets = {name: each for name, each in widgets.items() if name in knobs.values}
        self._refusal = text_box("refusal", f".bk-clearfix {{ color: {RED} }}")
        self._seen: dict[str, Any] = {}
        self._show()
        for name, widget in self._widgets.items():
            widget.css_classes = [name]
            # A slider acts when it is let go.
            event = "value_throttled" if isinstance(widget, Slider) else "value"
            widget.on_change(event, partial(self._on_change, name))
        children = [*self._widgets.values(), self._refusal]
        self.root = Column(name="controls", children=children, sizing_mode="stretch_width")

    def update(self, watch: Watch) -> None:
        for widget in self._widgets.values():
            widget.disabled = watch.status.finished or not watch.status.seconds
        if self._seen != self._knobs.values:
            self._show()

    def _on_change(self, name: str, attr: str, old: Any, new: Any) -> None:
        if self._showing:
            return
        try:
            self._knobs.set(**{name: None if new == _AUTOMATIC else new})
        except (ValueError, RuntimeError) as error:
            self._refusal.text = f'<span role="alert">Refused: {escape(str(error))}</span>'
        else:
            self._refusal.text = ""
        self._show()

    def _show(self) -> None:
        self._showing, self._seen = True, self._knobs.values
        for name, widget in self._widgets.items():
            value = self._seen[name]
            if isinstance(widget, Slider):
                widget.update(start=min(widget.start, value), end=max(widget.end, value))
                # Otherwise a return to the last place where it was let go would be no change.
                widget.set_from_json("value_throttled", value)
            widget.value = _AUTOMATIC if value is None and isinstance(widget, Select) else value
        self._showing = False
