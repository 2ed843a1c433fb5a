"""The page's colours, and the look that its plots share."""

from typing import Any

from bokeh.models import Div, Range1d
from bokeh.plotting import figure

PANEL, GRID, MUTED, TEXT = "#171c24", "#2a323f", "#93a0b4", "#e6ebf2"
BLUE, AMBER, RED = "#4cc2ff", "#ffb547", "#ff6b6b"
FONT = "system-ui, sans-serif"


def text_box(name: str, css: str) -> Div:
    """A panel for HTML. The caller must escape any text that comes from users."""
    sheet = f":host {{ color: {TEXT}; font: 13px {FONT} }} .bk-clearfix {{ width: 100% }} {css}"
    return Div(
        name=name, disable_math=True, sizing_mode="stretch_width", margin=0, stylesheets=[sheet]
    )


def plot(name: str, title: str, x_label: str, y_label: str, **options: Any) -> figure:
    """An empty plot without tools. The caller sets its ranges."""
    made = figure(
        name=name,
        title=title,
        x_axis_label=x_label,
        y_axis_label=y_label,
        x_range=Range1d(1, 10),
        y_range=Range1d(1, 10),
        tools="",
        toolbar_location=None,
        context_menu=None,
        sizing_mode="stretch_both",
        background_fill_color=PANEL,
        border_fill_color=PANEL,
        outline_line_color=GRID,
        min_border_right=16,
        **options,
    )
    made.title.update(text_color=TEXT, text_font=FONT, text_font_size="13px")
    for grid in made.grid:
        grid.grid_line_color = GRID
    for axis in made.axis:
        axis.ticker.update(desired_num_ticks=4, num_minor_ticks=0)
        axis.update(axis_line_color=None, major_tick_line_color=None, minor_tick_line_color=None)
        axis.update(major_label_text_color=MUTED, major_label_text_font=FONT, major_tick_out=0)
        axis.update(axis_label_text_color=MUTED, axis_label_text_font=FONT)
        axis.update(axis_label_text_font_style="normal", axis_label_text_font_size="12px")
    return made
