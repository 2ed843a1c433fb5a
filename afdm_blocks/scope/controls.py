"""The live settings (knobs), as widgets."""

import time
from functools import partial
from html import escape
from typing import Any

from bokeh.models import Button, Column, Row, Select, Slider, TextInput

from afdm_blocks.display import hertz
from afdm_blocks.link.emulated.live_settings import Knobs
from afdm_blocks.scope.style import BLUE, FONT, GRID, MUTED, PANEL, RED, TEXT, text_box
from afdm_blocks.scope.watch import Watch

#: What a drop-down list shows for None.
_AUTOMATIC = "automatic"
#: Seconds for which a refusal is shown.
_REFUSAL_SECONDS = 10.0
#: The title and the step of each knob that is typed.
_NUMBERS = {"speed": ("Speed in km/h", 50), "band": ("Band", 1)}
_CSS = f"""
:host {{ color: {MUTED}; font: 12px {FONT} }}
.bk-input, .bk-input:focus, .bk-btn.bk-btn-default {{
    background-color: #1e2530; border-color: {GRID}; color: {TEXT};
}}
.bk-input:disabled, .bk-btn:disabled {{ background-color: {PANEL}; color: {MUTED} }}
.bk-btn {{ padding: 0 }}
.bk-slider-value {{ color: {TEXT} }}
.noUi-target {{ border: none; box-shadow: none; background: {GRID} }}
select:not([multiple]).bk-input {{ appearance: auto; background-image: none }}
"""
#: One column beside the plots, and as many as fit when it lies above them.
_GRID_CSS = """
:host { display: grid; gap: 6px 16px; grid-template-columns: repeat(auto-fill, minmax(170px, 1fr)) }
"""
_STYLE: dict[str, Any] = {"sizing_mode": "stretch_width", "stylesheets": [_CSS], "margin": 0}


class Controls:
    """The settings panel. It also shows changes that come from Python or from another tab."""

    def __init__(self, knobs: Knobs) -> None:
        self._knobs = knobs
        self._showing = False
        widgets: dict[str, Any] = {
            "ebn0": Slider(
                title="Eb/N0 in dB", start=-5, end=35, value=0, step=0.5, bar_color=BLUE, **_STYLE
            ),
            # Not Bokeh's Spinner, which drops keys as they are typed, and so reads 12.5 as 125.
            **{name: TextInput(title=title, **_STYLE) for name, (title, _) in _NUMBERS.items()},
            "controller": Select(
                title="Controller", options=[_AUTOMATIC, *knobs.choices("controller")], **_STYLE
            ),
            "equalizer": Select(title="Equalizer", options=knobs.choices("equalizer"), **_STYLE),
        }
        self._widgets = {name: each for name, each in widgets.items() if name in knobs.values}
        self._buttons: list[Button] = []
        self._doppler = text_box("doppler", f":host {{ color: {MUTED}; font-size: 11px }}")
        self._refusal = text_box("refusal", f":host {{ color: {RED}; grid-column: 1 / -1 }}")
        self._refused_at = 0.0
        self._seen: dict[str, Any] = {}
        self._show()
        self.root = Column(
            name="controls",
            children=[*map(self._field, self._widgets), self._refusal],
            sizing_mode="stretch_width",
            stylesheets=[_GRID_CSS],
        )

    def update(self, watch: Watch) -> None:
        for widget in (*self._widgets.values(), *self._buttons):
            widget.disabled = watch.is_over or not watch.status.seconds
        is_old = time.monotonic() - self._refused_at > _REFUSAL_SECONDS
        if is_old or watch.is_over or self._seen != self._knobs.values:
            self._refusal.text = ""
        if self._seen != self._knobs.values:
            self._show()

    def _field(self, name: str) -> Column:
        """A knob's widget, connected, with the buttons and the note that go with it."""
        parts = [widget := self._widgets[name]]
        # A slider acts when it is let go.
        event = "value_throttled" if isinstance(widget, Slider) else "value"
        widget.on_change(event, lambda attr, old, new: self._set(name, new))
        if name in _NUMBERS:
            look = {"width": 26, "height": 30, "align": "end", "margin": (0, 0, 0, 3)}
            for label, sign in (("−", -1), ("+", 1)):
                parts.append(button := Button(label=label, stylesheets=[_CSS], **look))
                button.on_click(partial(self._step, name, sign * _NUMBERS[name][1]))
                self._buttons.append(button)
        row = Row(children=parts, sizing_mode="stretch_width")
        children = [row, self._doppler] if name == "speed" else [row]
        return Column(children=children, css_classes=[name], sizing_mode="stretch_width")

    def _step(self, name: str, step: int) -> None:
        self._set(name, max(0, self._value(name) + step))

    def _set(self, name: str, value: Any) -> None:
        if self._showing:
            return
        try:
            self._knobs.set(
                **{name: None if (name, value) == ("controller", _AUTOMATIC) else value}
            )
        except (ValueError, RuntimeError) as error:
            self._refusal.text = f'<span role="alert">Refused: {escape(str(error))}</span>'
            self._refused_at = time.monotonic()
        else:
            self._refusal.text = ""
        self._show()

    def _value(self, name: str) -> Any:
        """A knob's value. Where a Doppler was given, the speed is the one that has that Doppler."""
        value = self._knobs.values[name]
        return round(self._knobs.motion().speed, 1) if name == "speed" and value is None else value

    def _show(self) -> None:
        self._showing, self._seen = True, self._knobs.values
        for name, widget in self._widgets.items():
            value = self._value(name)
            if isinstance(widget, Slider):
                widget.update(start=min(widget.start, value), end=max(widget.end, value))
                # Otherwise a return to the last place where it was let go would be no change.
                widget.set_from_json("value_throttled", value)
            elif isinstance(widget, TextInput):
                value = f"{value:.10g}"
            widget.value = _AUTOMATIC if value is None else value
        if "speed" in self._widgets:
            _, doppler, normalized = self._knobs.motion()
            self._doppler.text = f"Doppler {hertz(doppler)}, ν = {normalized:.3g}"
        self._showing = False
