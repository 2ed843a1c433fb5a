"""What the figures share: the paper's settings, its channel draws, and the style."""

import io
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from afdm_blocks import dsp, sweep
from afdm_blocks.link import Link

N, PREFIX, BAND, EBN0 = 256, 6, 16, 15
QAM = dsp.Qam(4)
NOISE_VAR = QAM.noise_var(EBN0)


@dataclass(frozen=True)
class Study:
    """Where the figures go, and how much work they get."""

    out: Path
    quick: bool
    workers: int | None

    def draws(self, count: int, spread: Callable[[int], bool] = bool) -> list[dsp.Paths]:
        """The link's first draws with fixed path powers whose delay spread is accepted."""
        fading = Link(gains="fixed", frames=1).fading
        every = map(fading.draw, itertools.count())
        wanted = (paths for paths in every if spread(int(np.ptp(paths.delays))))
        return list(itertools.islice(wanted, 1 if self.quick else count))

    def some(self, values):
        """All of an axis, or its ends for a quick run."""
        return [values[0], values[-1]] if self.quick else list(values)

    def sweep(self, name: str, draws: int, **settings) -> sweep.Results:
        """Counted errors, with the same draws at every point."""
        return sweep.run(
            out=None if self.quick else self.out / "sweeps" / name,
            max_frames=32 * (1 if self.quick else draws),
            precision=0,
            workers=1 if self.quick else self.workers,
            **settings,
        )

    def save(self, figure: Figure, name: str) -> None:
        """With a palette, which makes the file a third of the size."""
        picture = io.BytesIO()
        figure.savefig(picture, dpi=100)
        small = Image.open(picture).convert("RGB").quantize(255, Image.Quantize.FASTOCTREE)
        small.save(self.out / name, optimize=True)


def waveform(c1_index: int = 1, n: int = N) -> dsp.Waveform:
    return dsp.Waveform(n, c1_index / (2 * n), 1 / (2 * n), PREFIX)


def panels(*titles: str):
    """A figure, and a plot with a logarithmic axis for each title."""
    figure = Figure(figsize=(1.8 + 4.2 * len(titles), 4.2), layout="constrained")
    axes = figure.subplots(1, len(titles), squeeze=False)[0]
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(title, fontsize="medium")
        ax.set_yscale("log")
        ax.grid(alpha=0.4)
    return figure, axes


def brief(value):
    """Three digits of each number, as JSON takes them."""
    if np.ndim(value):
        return [brief(each) for each in value]
    return None if value is None else float(f"{value:.3g}")


def ebn0_at(ber: float, ebn0, rates) -> float | None:
    """Where a falling curve first crosses `ber`, or None if it never does."""
    for (left, above), (right, below) in itertools.pairwise(zip(ebn0, rates, strict=True)):
        if above and below and above >= ber > below:
            return brief(left + (right - left) * np.log(above / ber) / np.log(above / below))
    return None
