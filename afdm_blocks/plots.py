"""Plots of the PAPR's CCDF, the spectrum, the ambiguity function and the channel matrix.

Each takes the settings of a link, and draws on `ax` or on a new figure of pyplot's. Except for
`effective_channel`, a setting may have several values, and each combination is a curve.
"""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import signal

from afdm_blocks import blocks, dsp
from afdm_blocks.air.format.pulse import ROLL_OFF
from afdm_blocks.checks import Array, real, whole
from afdm_blocks.dsp.propagation.amplifier import AMPLIFIERS, MIN_OVERSAMPLING, drive, interpolated
from afdm_blocks.dsp.sensing import matched_filter
from afdm_blocks.kinds import SAMPLES
from afdm_blocks.link import Link, units
from afdm_blocks.link.emulated.settings import read
from afdm_blocks.radar.settings import is_radar
from afdm_blocks.runtime import Block, Frames
from afdm_blocks.sweep import plot
from afdm_blocks.sweep.axes import read_axes
from afdm_blocks.sweep.parameter_grid import expand

__all__ = ["Sidelobes", "aclr", "ambiguity", "effective_channel", "papr", "sidelobes", "spectrum"]

#: The most samples for one curve, before they are oversampled.
_MOST_SAMPLES = 2**24
#: Realizations that the frames are spread over. The controller tunes for each.
_DRAWS = 8
_FLOOR_DB = -60
#: Steps per resolution cell in a drawn ambiguity function, and the most samples to transform.
_STEPS, _MOST_WORK = 4, 2**29
#: The share of a channel that the subcarriers of plain frames fill, as in LTE.
_OCCUPIED = 0.9


def papr(
    ax: Axes | None = None, *, frames: int = 4000, oversampling: int = 4, **settings: Any
) -> Axes:
    """The CCDF of the PAPR: each frame's peak power over the mean power of all frames.

    The samples are those that enter the channel, so clipping and your own blocks count. Each frame
    is interpolated by its Fourier series, without its prefix. Of an `amplifier`'s output, that is
    the part in the band.
    """
    rate, curves = whole("oversampling", oversampling, 1, 16), []
    for name, link, sent in _transmitted(frames, settings):
        peaks, means = [], []
        for some in np.array_split(sent[:, link.fading.prefix :], -(-sent.size // 2**18)):
            power = np.abs(interpolated(some, rate)) ** 2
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
    channel_spacing: float | None = None,
    **settings: Any,
) -> Axes:
    """The power spectral density of what enters the channel, by Welch's method.

    An `amplifier` acts on the oversampled signal, and nothing filters its output. So the curves
    show its spectral regrowth, and the legend gives their `aclr`. Its linear gain is divided out.

    Args:
        shaped: Send it through the pulse of `afdm tx`. Otherwise each frame is interpolated by
            its Fourier series and has sharp edges, which set the side lobes.
        channel_spacing: As for `aclr`.
    """
    curves = []
    for each in _spectra(frames, oversampling, shaped, settings):
        name = each.name
        if settings.get("amplifier") is not None or channel_spacing is not None:
            name += f": ACLR {each.aclr(shaped, channel_spacing):.1f} dB"
        megahertz = each.frequency * each.symbol_rate / 1e6
        curves.append((name, megahertz, 10 * np.log10(each.density + 1e-30)))
    ax = _drawn(ax, curves, "Frequency (MHz)", "Power density (dB)")
    ax.set_ylim(max(ax.get_ylim()[0], -90), None)
    return ax


def aclr(
    *,
    frames: int = 200,
    oversampling: int = 4,
    shaped: bool = False,
    channel_spacing: float | None = None,
    **settings: Any,
) -> dict[str, float]:
    """The adjacent channel leakage ratio in dB of each curve of `spectrum`, by its label.

    It is the power in a band of N·Δf, over that in an equal band at the worse of the two
    adjacent channels.

    Args:
        channel_spacing: In Hz, from this channel's centre to the next. None means N·Δf/0.9, as
            in LTE, or 1.5·N·Δf if `shaped`, which is that pulse's width.
    """
    spectra = _spectra(frames, oversampling, shaped, settings)
    return {each.name: each.aclr(shaped, channel_spacing) for each in list(spectra)}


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


class Sidelobes(NamedTuple):
    """In dB against the main peak, over the resolution cells of the ambiguity function.

    Attributes:
        peak, integrated: The highest of all other cells, and their sum: the PSL and the ISL.
        delay_cut, doppler_cut: The mean of the other cells without Doppler, and without delay.
    """

    peak: float
    integrated: float
    delay_cut: float
    doppler_cut: float


def ambiguity(
    figure: Figure | None = None,
    *,
    frames: int = 16,
    max_delay: int = 32,
    doppler_span: float = 2.0,
    intervals: int = 8,
    cyclic: bool = False,
    **settings: Any,
) -> Figure:
    """The ambiguity function of the first curve, and both cuts of each with its `sidelobes`.

    It is periodic over an interval of `frames`, and its power is averaged over `intervals` of
    random data. Lines follow the sinc between the resolution cells, and dots mark the cells.

    Args:
        max_delay: In samples, on each side.
        doppler_span: In subcarrier spacings, on each side.
        cyclic: Drop the prefixes and correlate each frame with itself, as a receiver that works
            frame by frame does. Otherwise the whole stream counts, as in `afdm sense`.
    """
    found = list(_ambiguities(frames, max_delay, doppler_span, intervals, cyclic, _STEPS, settings))
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(9, 5.5), layout="constrained")
    axes = figure.subplot_mosaic([["surface", "delay"], ["surface", "doppler"]])
    labels = {"delay": "Delay (samples)", "doppler": "Doppler (subcarrier spacings)"}
    for number, (name, power, span) in enumerate(found):
        levels, decibels = _sidelobes(power[::_STEPS, ::_STEPS]), 10 * np.log10(power + 1e-30)
        text = plot.as_label(f"{name}: PSL {levels.peak:.1f}, ISL {levels.integrated:.1f} dB")
        cuts = decibels[len(power) // 2], decibels[:, power.shape[1] // 2]
        for axis, cut, reach in zip(labels, cuts, (max_delay, span), strict=True):
            places = np.linspace(-reach, reach, len(cut))
            axes[axis].plot(places, cut, color=f"C{number}", lw=0.5, alpha=0.5)
            axes[axis].plot(places[::_STEPS], cut[::_STEPS], f".C{number}", ms=4, label=text)
            axes[axis].set(xlabel=labels[axis], ylabel="Power (dB)", ylim=(_FLOOR_DB, 3))
        if not number:
            look: dict[str, Any] = {"vmin": _FLOOR_DB, "cmap": "magma", "origin": "lower"}
            edges = (-max_delay, max_delay, -span, span)
            image = axes["surface"].imshow(decibels, extent=edges, aspect="auto", **look)
            figure.colorbar(image, ax=axes["surface"], label="Power (dB)")
            axes["surface"].set(xlabel=labels["delay"], ylabel=labels["doppler"])
            axes["surface"].set_title(name, parse_math=False)
    axes["delay"].legend(fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1))
    return figure


def sidelobes(
    *,
    frames: int = 16,
    max_delay: int = 32,
    doppler_span: float = 2.0,
    intervals: int = 8,
    cyclic: bool = False,
    **settings: Any,
) -> dict[str, Sidelobes]:
    """The levels of each curve of `ambiguity`, by its label."""
    found = _ambiguities(frames, max_delay, doppler_span, intervals, cyclic, 1, settings)
    return {name: _sidelobes(power) for name, power, _ in list(found)}


def _sidelobes(cells: Array) -> Sidelobes:
    row, column = (size // 2 for size in cells.shape)
    others = np.delete(cells, cells.size // 2)
    cuts = np.delete(cells[row], column), np.delete(cells[:, column], row)
    levels = np.array([others.max(), others.sum(), *map(np.mean, cuts)])
    return Sidelobes(*(10 * np.log10(levels + 1e-30)).tolist())


def _ambiguities(
    frames: int,
    max_delay: int,
    doppler_span: float,
    intervals: int,
    cyclic: bool,
    steps: int,
    settings: dict[str, Any],
) -> Iterator[tuple[str, Array, float]]:
    """For each curve: its label, its mean ambiguity function, and the Doppler of the last row."""
    count = whole("frames", frames, 1, 4096) * whole("intervals", intervals, 1, 4096)
    for name, link, sent in _transmitted(count, settings):
        n = link.fading.n
        rows = sent[:, link.fading.prefix :] if cyclic else sent.reshape(intervals, -1)
        length = frames * rows.shape[1] if cyclic else rows.shape[1]
        delays = whole("max_delay", max_delay, 1, (rows.shape[1] - 1) // 2)
        dopplers = max(1, round(real("doppler_span", doppler_span, 0, n / 2 - 1) * length / n))
        if (work := delays * steps**2 * rows.size) > _MOST_WORK:
            raise ValueError(
                f"this is {work / _MOST_WORK:.2g} times too large: lower frames, intervals or "
                "max_delay"
            )
        each = rows.reshape(intervals, -1, rows.shape[1])
        power = sum(matched_filter.ambiguity(one, delays, dopplers, steps) for one in each)
        yield name, np.asarray(power) / intervals, dopplers * n / length


class _Spectrum(NamedTuple):
    """A curve's label, its link's sample rate in Hz, and its density at multiples of that rate."""

    name: str
    symbol_rate: float
    frequency: Array
    density: Array

    def aclr(self, shaped: bool, channel_spacing: float | None) -> float:
        offset = 1 + ROLL_OFF if shaped else 1 / _OCCUPIED
        if channel_spacing is not None:
            hertz = units.number("channel_spacing", channel_spacing, float, "Hz")
            offset = real("channel_spacing (Hz)", hertz, self.symbol_rate, 1e13) / self.symbol_rate
        if offset + 0.5 > 1e-9 - self.frequency[0]:
            raise ValueError(
                f"the adjacent channel ends beyond the spectrum: it needs an oversampling of "
                f"{2 * offset + 1:.3g} or more, so raise that, or lower channel_spacing"
            )
        # The subcarriers are from −n/2 to n/2 − 1, so the band is half of one below 0.
        centre = self.frequency[0] - self.frequency[1]
        lower, own, upper = (
            self.density[np.abs(self.frequency - centre - each) < 0.5].sum()
            for each in (-offset, 0, offset)
        )
        return float(10 * np.log10(own / max(lower, upper, 1e-30)))


def _spectra(
    frames: int, oversampling: int, shaped: bool, settings: dict[str, Any]
) -> Iterator[_Spectrum]:
    rate, is_clipped = whole("oversampling", oversampling, 2, 8), False
    for name, link, sent in _transmitted(frames, settings, before_amplifier=True):
        s, n, prefix = link.settings, link.fading.n, link.fading.prefix
        is_clipped |= s.clip is not None
        if shaped:
            stream = blocks.PulseShaper(rate, backoff=0).process(Frames(0, sent)).data
        else:
            body = interpolated(sent[:, prefix:], rate)
            stream = np.concatenate([body[:, rate * (n - prefix) :], body], axis=1).reshape(-1)
        if s.amplifier is not None:
            whole("oversampling (with an amplifier)", rate, MIN_OVERSAMPLING, 8)
            out = AMPLIFIERS.find(s.amplifier)(stream * np.float32(drive(s.backoff)))
            wide = stream.astype(np.complex128)
            stream = out * complex(np.vdot(wide, wide) / np.vdot(wide, out))
        length = min(len(stream), 2 * rate * n)
        found = signal.welch(stream, rate, nperseg=length, detrend=False, return_onesided=False)
        frequency, density = (np.fft.fftshift(each) for each in found)
        yield _Spectrum(name, link.sample_rate, frequency, density)
    if is_clipped:
        warnings.warn(
            "clip acts at the symbol rate, before the interpolation, so it shows no spectral "
            'regrowth: for that give amplifier="rapp" and backoff, with '
            "amplifier__smoothness=1000 for an ideal limiter",
            stacklevel=3,
        )


class _Probe(Block):
    inputs = {"samples": SAMPLES}

    def __init__(self) -> None:
        self.batches: list[Array] = []

    def process(self, frames: Frames) -> None:
        self.batches.append(frames.data)


def _transmitted(
    frames: int, settings: dict[str, Any], before_amplifier: bool = False
) -> Iterator[tuple[str, Link, Array]]:
    """For each curve: its label, its link, and the frames that enter its channel or amplifier."""
    if is_radar(settings):
        raise ValueError("these plots take the settings of a link, and none of a radar's own")
    axes = read_axes({"ebn0": 15, **settings})
    names = [name for name, values in axes.items() if len(values) > 1]
    for case in expand(axes, semi_analytic=False).cases:
        most = _MOST_SAMPLES // case.settings.subcarriers
        count = whole("frames (at these subcarriers)", read("frames", frames), 1, most)
        if (link := case.link(frames=1)).air or link.parts.has_antennas:
            raise ValueError("these plots are of one antenna's frames: leave out csi and antennas")
        hold = case.values["hold"] if "hold" in settings else -(-count // _DRAWS)
        link, probe = case.link(frames=count, hold=hold), _Probe()
        graph, name = link.graph, link.graph.add(link.emulator)
        if before_amplifier and link.settings.amplifier is not None:
            found = [n for n, b in graph.blocks.items() if isinstance(b, blocks.Amplifier)]
            if len(found) != 1:
                raise ValueError("give the amplifier by its setting alone, and not also in blocks")
            name = found[0]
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
