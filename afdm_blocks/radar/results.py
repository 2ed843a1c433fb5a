"""What a radar found, its picture, and the warnings that go with it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.display import counted
from afdm_blocks.dsp import RadarGrid
from afdm_blocks.dsp.sensing.division import Division
from afdm_blocks.dsp.sensing.fitting import MAX_TARGETS
from afdm_blocks.runtime import Status

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Sensed:
    """A radar's result. All but `grid` and `picture` are the keys of `afdm sense --json`.

    Attributes:
        detections: Each with its `interval`, `range_m`, `speed_mps`, `delay_s`, `doppler_hz` and
            `snr_db`. While the radar runs, only those of the latest interval.
        found: Their number, with those past the 100,000 that are kept.
        cells: The resolution cells of all `intervals`. Noise alone gives `cells`·`pfa` detections.
        range_resolution_m, speed_resolution_mps: From the reference's RMS bandwidth and duration.
        unambiguous_speed_mps: In either direction.
        gain_db: Of the integration over an interval.
        picture: The last interval's number, its map in dB over the median, and its detections.
    """

    detections: list[dict[str, Any]]
    found: int
    intervals: int
    cells: float
    pfa: float
    range_resolution_m: float
    speed_resolution_mps: float
    unambiguous_range_m: float
    unambiguous_speed_mps: float
    gain_db: float
    samples: int
    seconds: float
    interrupted: bool
    warnings: list[str]
    grid: RadarGrid
    picture: Any = field(default=None, repr=False, compare=False)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the last interval's map, with a ring around each of its targets."""
        if self.picture is None:
            raise ValueError("there is no map to draw, since no whole interval came")
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.figure(layout="constrained").add_subplot()
        number, decibels, last = self.picture
        look: dict[str, Any] = {"origin": "lower", "aspect": "auto", "cmap": "magma", "vmin": 0}
        image = ax.imshow(decibels, extent=extent(self.grid), vmax=max(20, decibels.max()), **look)
        ax.figure.colorbar(image, ax=ax, label="Power over the median (dB)")
        places = ([each[name] for each in last] for name in ("range_m", "speed_mps"))
        ax.plot(*places, "o", color="cyan", mfc="none", ms=11)
        ax.set(xlabel="Range (m)", ylabel="Speed (m/s)", title=f"Interval {number}")
        ax.set_ylim(sorted(ax.get_ylim()))  # type: ignore[arg-type]
        return ax


def extent(grid: RadarGrid) -> tuple[float, float, float, float]:
    """The ranges at the map's first and last edge, and then the speeds."""
    half = grid.row_step / 2
    near, far = grid.range_of(grid.delays[0] - 0.25), grid.range_of(grid.delays[-1] + 0.25)
    return (
        near,
        far,
        grid.speed_of(grid.dopplers[0] - half),
        grid.speed_of(grid.dopplers[-1] + half),
    )


def unambiguous(
    grid: RadarGrid, division: Division | None, measured: Sequence[float] | None = None
) -> tuple[float, float]:
    """The range, and the speed in either direction. The reference's own may be `measured`."""
    limits = [measured or (grid.interval, 0.5)]
    delay, doppler = np.min([*limits, *([division.unambiguous] if division else [])], axis=0)
    return grid.range_of(float(delay)), grid.speed_of(-float(doppler))


def past_unambiguous(grid: RadarGrid, limits: tuple[float, float]) -> Iterator[str]:
    searches = ("range", grid.max_range, "m"), ("speed", grid.max_speed, "m/s")
    for (name, asked, unit), limit in zip(searches, limits, strict=True):
        if asked > limit * (1 + 1e-9):
            yield (
                f"max_{name} is past the unambiguous {name} of {limit:.6g} {unit}, so a target may "
                f"show at a wrong {name}"
            )


def sensed(
    grid: RadarGrid, pfa: float, division: Division | None, r: Mapping[str, Any], status: Status
) -> Sensed:
    """From the reports of a radar's blocks."""
    delay, doppler = r.get("resolution", (1, 1 / grid.interval))
    limits = unambiguous(grid, division, r.get("unambiguous"))
    before = set(past_unambiguous(grid, unambiguous(grid, division)))
    late = [each for each in past_unambiguous(grid, limits) if each not in before]
    used = division.subcarriers / (division.subcarriers + division.prefix) if division else 1
    return Sensed(
        detections=r.get("detections", r.get("latest", [])),
        **{name: r.get(name, 0) for name in ("found", "intervals", "cells")},
        samples=r.get("intervals", 0) * grid.interval,
        pfa=pfa,
        range_resolution_m=grid.range_of(delay),
        speed_resolution_mps=grid.speed_of(-doppler),
        unambiguous_range_m=limits[0],
        unambiguous_speed_mps=limits[1],
        gain_db=float(10 * np.log10(grid.interval * used)),
        seconds=status.seconds,
        interrupted=status.interrupted,
        warnings=[*late, *_warnings(grid, pfa, r, delay)] if "detections" in r else [],
        grid=grid,
        picture=(*_decibels(*r["last_map"]), r.get("latest", [])) if "last_map" in r else None,
    )


def _decibels(number: int, rows: int, data: bytes) -> tuple[int, Array]:
    power = np.frombuffer(data, "<f4").reshape(rows, -1)
    floor = max(float(np.median(power)), 1e-12 * float(power.max()), 1e-30)
    return number, 10 * np.log10(np.maximum(power / floor, 1e-3))


def _warnings(
    grid: RadarGrid, pfa: float, r: Mapping[str, Any], resolution: float
) -> Iterator[str]:
    if len(set(r["lengths"])) > 1:
        yield (
            "the lengths differ: the reference gave {:,} samples and the echo {:,}, so only the "
            "shorter was used, with both aligned at their first samples"
        ).format(*r["lengths"])
    if not r["intervals"]:
        yield f"no whole interval of {grid.interval:,} samples came"
    if r["samples_lost"]:
        yield f"{r['samples_lost']:,} samples were lost, and their intervals are left out"
    if r["discontinuities"]:
        yield (
            f"the inputs had {counted(r['discontinuities'], 'gap')} of unknown length, after which "
            "they are no longer aligned and the ranges are wrong"
        )
    if (offset := r.get("offset")) is not None:
        yield (
            f"the echo is most like the reference at a delay of {offset:,} samples, outside the "
            "search: align the inputs, or raise max_range"
        )
    if abs(r.get("coupling", 0)) > 0.9:
        yield (
            "the reference is about one chirp in an interval, so range and speed cannot be told "
            "apart: give an interval of several chirps"
        )
    if r["samples_invalid"]:
        yield f"{r['samples_invalid']:,} samples were NaN, infinite or huge, and were taken as 0"
    if r["silent"]:
        yield f"the reference or the echo was all zeros in {counted(r['silent'], 'interval')}"
    if r["outside"] > max(
        r["intervals"] / 2, 3 * pfa * r["cells"] + 10 * pfa**0.5 * r["intervals"]
    ):
        yield (
            "there is an echo just outside the search, whose sidelobes may show as targets: raise "
            "max_range or max_speed"
        )
    if r["full"]:
        yield (
            f"{counted(r['full'], 'interval')} reached the limit of {MAX_TARGETS} targets, so "
            "others may be missing: lower pfa, or give remove_static"
        )
    if r["found"] > len(r["detections"]):
        yield f"only the first {len(r['detections']):,} of {r['found']:,} detections are listed"
    # A false alarm may have any speed, so the strongest detection decides.
    strongest = max(r["detections"], key=lambda each: each["snr_db"], default={"speed_mps": 0})
    moved = abs(strongest["speed_mps"]) * grid.interval / grid.rate
    if r["lengths"] and moved > grid.range_of(resolution):
        yield (
            f"a real target at that speed moves {moved:.3g} m in an interval, more than the range "
            "resolution, and may then show as several: give a shorter interval"
        )
