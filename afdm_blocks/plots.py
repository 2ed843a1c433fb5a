"""Plots of the PAPR's CCDF, the spectrum and the effective channel matrix, in one call each.

Each takes the settings of a link, and draws on `ax` or on a new figure of pyplot's. For `papr` and
`spectrum` a setting may have several values, as in a sweep, and each combination is a curve.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import signal

from afdm_blocks import blocks, dsp
from afdm_blocks.checks import Array, whole
from afdm_blocks.kinds import SAMPLES
from afdm_blocks.link import Link
from afdm_blocks.link.emulated.settings import read
from afdm_blocks.runtime import Block, Frames
from afdm_blocks.sweep import plot
from afdm_blocks.sweep.axes import read_axes
from afdm_blocks.sweep.parameter_grid import expand

__all__ = ["effective_channel", "papr", "spectrum"]

#: The most samples for one curve, before they are oversampled.
_MOST_SAMPLES = 2**24
#: Realizations that the frames are spread over. The controller tunes for each.
_DRAWS = 8
_FLOOR_DB = -60


def papr(
    ax: Axes | None = None, *, frames: int = 4000, oversampling: int = 4, **settings: Any
) -> Axes:
    """The CCDF of the PAPR: each frame's peak power over the mean power of all frames.

    The samples are those that enter the channel, so clipping and your own blocks count. Each frame
    is interpolated by its Fourier series, without its prefix.
    """
    rate, curves = whole("oversampling", oversampling, 1, 16), []
    for name, link, sent in _transmitted(frames, settings):
        peaks, means = [], []
        for some in np.array_split(sent[:, link.fading.prefix :], -(-sent.size // 2**18)):
            power = np.abs(_interpolated(some, rate)) ** 2
            peaks.append(power.max(axis=1))
            means.append(power.mean(axis=1))
        ratios = np.sort(np.concatenate(peaks)) / np.concatenate(means).mean()
        curves.append((name, 10 * np.log10(ratios), np.arange(len(ratios), 0, -1) / len(ratios)))
    ax = _drawn(ax, curves, f"PAPR (dB), oversampled by {rate}", "CCDF")
    ax.set_yscale("log")
    return ax


def spectrum(
    ax: Axes | None = None,
    *,
    frames: int = 200,
    oversampling: int = 4,
    shaped: bool = False,
    **settings: Any,
) -> Axes:
    """The power spectral density of what enters the channel, by Welch's method.

    Args:
        shaped: Send it through the pulse of `afdm tx`. Otherwise each frame is interpolated by
            its Fourier series and has sharp edges, which set the side lobes.
    """
    rate, curves = whole("oversampling", oversampling, 2, 8), []
    for name, link, sent in _transmitted(frames, settings):
        n, prefix = link.fading.n, link.fading.prefix
        if shaped:
            stream = blocks.PulseShaper(rate, backoff=0).process(Frames(0, sent)).data
        else:
            body = _interpolated(sent[:, prefix:], rate)
            stream = np.concatenate([body[:, rate * (n - prefix) :], body], axis=1).reshape(-1)
        length = min(len(stream), 2 * rate * n)
        found = signal.welch(stream, rate, nperseg=length, detrend=False, return_onesided=False)
        frequency, density = (np.fft.fftshift(each) for each in found)
        curves.append((name, frequency * link.sample_rate / 1e6, 10 * np.log10(density + 1e-30)))
    ax = _drawn(ax, curves, "Frequency (MHz)", "Power density (dB)")
    ax.set_ylim(max(ax.get_ylim()[0], -90), None)
    return ax


def effective_channel(ax: Axes | None = None, *, draw: int = 0, **settings: Any) -> Axes:
    """|H| in dB for the first frame of realization `draw`, at the controller's choice of c1."""
    link = Link(frames=1, **settings)
    fading, ax = link.fading, ax or plot.new_axes()
    paths = fading.draw(whole("draw", draw, 0, 2**62))
    waveform = link.controller.tuner.tune(paths, link.noise_var, fading.n, fading.prefix).waveform
    power = 20 * np.log10(np.abs(dsp.effective_channel(waveform, paths)) + 1e-30)
    top = float(power.max())
    image = ax.imshow(power, vmin=top + _FLOOR_DB, vmax=top, cmap="magma", interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label="|H| (dB)")
    ax.set(xlabel="Sent symbol", ylabel="Received symbol")
    ax.set_title(link.parts.waveform.name, parse_math=False)
    return ax


def _interpolated(frames: Array, rate: int) -> Array:
    """Oversample by zero padding. The band starts at subcarrier −n/2, whose bin is not split."""
    n = frames.shape[1]
    wide = np.zeros((len(frames), rate * n), np.complex64)
    wide[:, np.fft.fftfreq(n, 1 / n).round().astype(int)] = np.fft.fft(frames, norm="forward")
    return np.asarray(np.fft.ifft(wide, norm="forward"))


class _Probe(Block):
    inputs = {"samples": SAMPLES}

    def __init__(self) -> None:
        self.batches: list[Array] = []

    def process(self, frames: Frames) -> None:
        self.batches.append(frames.data)


def _transmitted(frames: int, settings: dict[str, Any]) -> Iterator[tuple[str, Link, Array]]:
    """For each curve: its label, its link, and the frames that enter its channel."""
    axes = read_axes({"ebn0": 15, **settings})
    names = [name for name, values in axes.items() if len(values) > 1]
    for case in expand(axes, semi_analytic=False).cases:
        most = _MOST_SAMPLES // case.settings.subcarriers
        count = whole("frames (at these subcarriers)", read("frames", frames), 1, most)
        if case.link(frames=1).air:
            raise ValueError("these plots are of plain frames: leave out csi")
        hold = case.values["hold"] if "hold" in settings else -(-count // _DRAWS)
        link, probe = case.link(frames=count, hold=hold), _Probe()
        graph, name = link.graph, link.graph.add(link.emulator)
        (feed,) = (c for c in graph.connections if (c.consumer, c.kind) == (name, SAMPLES))
        graph.connect((graph.blocks[feed.producer], feed.output), probe)
        if link.run("inline").interrupted:
            raise KeyboardInterrupt
        label = plot.label(names, case.values, case.unused) or link.parts.waveform.name
        yield label, link, np.concatenate(probe.batches)


def _drawn(ax: Axes | None, curves: list[tuple[str, Array, Array]], x: str, y: str) -> Axes:
    ax = ax or plot.new_axes()
    for name, across, up in curves:
        ax.plot(across, up, linewidth=1.2, label=plot.as_label(name))
    ax.set(xlabel=x, ylabel=y)
    ax.grid(alpha=0.4)
    ax.legend(fontsize="small")
    return ax
