"""The default target estimator: refine each peak off the grid, subtract it, and look again."""

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.sensing import cfar
from afdm_blocks.dsp.sensing.fitting import Fit, fit
from afdm_blocks.dsp.sensing.interval import Interval
from afdm_blocks.dsp.sensing.matched_filter import StaticEchoes, range_doppler_map

MAX_TARGETS = 32
#: A peak shows at least this share of its power in the map's nearest cell, and once interpolated.
STRADDLE, _INTERPOLATED = 0.58, 0.72
_MOST_ROUNDS = 12
#: A round leaves to the next, which has a cleaner map, the peaks that are this far below its
#: strongest, or within so many of the map's cells of a target that it has just found.
_ROUND_DEPTH, _NEAR = 0.01, 8
#: A target below this multiple of its threshold hides no other, and starts no round. One that did
#: would give the noise around it a second chance, and so raise the rate of false alarms.
_MASKING = 2.5
#: In resolution cells: two targets that come closer are one.
_SAME = 0.2


class Cancellation:
    """Successive cancellation, with a joint maximum-likelihood fit of all targets in each round."""

    name = "cancellation"

    def __call__(self, interval: Interval) -> Array:
        grid, window = interval.grid, cfar.window_of(interval)
        echo, power, noise = interval.echo, interval.power, interval.noise
        found = Fit(np.empty((0, 2)), np.empty(0, complex), np.empty(0), echo)
        lowest = STRADDLE * cfar.peak_factor(interval.pfa, round(window.most_training))
        row_step = grid.dopplers[1] - grid.dopplers[0]

        def threshold(row: int, column: int) -> float:
            factor = cfar.peak_factor(interval.pfa, round(float(window.training[row, column])))
            return factor * float(noise[row, column])

        for _ in range(_MOST_ROUNDS):
            places, gains, left = list(found.places), list(found.gains), found.residual
            peaks = sorted(cfar.peaks(power, noise, lowest), reverse=True)
            strong: list[tuple[int, int]] = []
            for height, row, column, down, across in peaks:
                if len(gains) == MAX_TARGETS or (strong and height < _ROUND_DEPTH * peaks[0][0]):
                    break
                if any(max(abs(row - i), abs(column - j)) <= _NEAR for i, j in strong):
                    continue
                if height < _INTERPOLATED * (needed := threshold(row, column)):
                    continue
                start = [grid.delays[column] + across / 2, grid.dopplers[row] + down * row_step]
                limits = STRADDLE * needed, _MASKING * needed
                one = fit(interval, left, np.array([start]), np.zeros(1), limits)
                if one.energies[0] > needed:
                    places, gains, left = [*places, *one.places], [*gains, *one.gains], one.residual
                    strong += [(row, column)] * bool(one.energies[0] > _MASKING * needed)
            if len(gains) == len(found.gains):
                break
            echo, found = _together(interval, echo, np.array(places), np.array(gains))
            if not strong:
                break
            power = range_doppler_map(interval, found.residual)
            # The reference is interpolated from a finite stretch, which leaves this much.
            floor = found.energies.max() * (0.5 / grid.interval**2 + 1e-11)
            noise = np.maximum(window.noise(power), np.float32(floor))

        targets = []
        for (delay, doppler), energy in zip(found.places, found.energies, strict=True):
            cell = np.abs(grid.dopplers - doppler).argmin(), np.abs(grid.delays - delay).argmin()
            if energy > STRADDLE * threshold(*map(int, cell)):
                targets.append((delay, doppler, energy / noise[cell]))
        return np.array(targets)


def _together(interval: Interval, echo: Array, places: Array, gains: Array) -> tuple[Array, Fit]:
    """The joint fit, and the echo that it is of."""
    found = fit(interval, echo, places, gains)
    if interval.grid.remove_static:
        # The projection took a part of each moving target too, which is now given back.
        static = StaticEchoes(interval)
        for _ in range(_MOST_ROUNDS):
            part = static.of(found.residual)
            if np.vdot(part, part).real < np.vdot(found.residual, found.residual).real / len(echo):
                break
            found = fit(interval, echo := echo - part, found.places, found.gains)
    cells = found.places / interval.resolution
    repeats = np.tril(np.abs(cells[:, None] - cells).max(axis=2) < _SAME, -1).any(axis=1)
    if repeats.any():
        return _together(interval, echo, found.places[~repeats], np.zeros((~repeats).sum()))
    return echo, found
