"""The default target estimator: refine each peak off the grid, subtract it, and look again."""

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import kernel
from afdm_blocks.dsp.sensing import cfar
from afdm_blocks.dsp.sensing.fitting import MAX_TARGETS, fit, model_of
from afdm_blocks.dsp.sensing.grid import MARGIN
from afdm_blocks.dsp.sensing.interval import Interval
from afdm_blocks.dsp.sensing.matched_filter import StaticEchoes, range_doppler_map
from afdm_blocks.dsp.sensing.products import Model
from afdm_blocks.dsp.solver.lanes import LANES

#: A peak shows at least this share of its power in the map's nearest cell, and once interpolated.
STRADDLE, _INTERPOLATED = 0.58, 0.72
_MOST_ROUNDS = 12
#: A round leaves to the next, which has a cleaner map, the peaks that are this far below its
#: strongest, or within so many of the map's cells of a target that it has just found. A sinc's
#: sidelobes beyond that distance are below that depth.
_ROUND_DEPTH, _NEAR = 0.005, 8
#: A target below this multiple of its threshold hides no other, and starts no round. One that did
#: would give the noise around it a second chance, and so raise the rate of false alarms.
_MASKING = 2.5
#: In resolution cells: two targets that come closer are one.
_SAME = 0.2


class Cancellation:
    """Successive cancellation, with a joint maximum-likelihood fit of all targets in each round."""

    name = "cancellation"

    def __call__(self, interval: Interval) -> Array:
        grid, window, model = interval.grid, cfar.window_of(interval), model_of(interval)
        power, noise = interval.power, interval.noise
        factors, lowest = window.peak_factors(interval.pfa)
        echo, spare = np.ascontiguousarray(interval.echo, np.complex64), -grid.interval % LANES
        echo = left = np.pad(echo, (0, spare)) if spare else echo
        targets, gains, count = np.empty((MAX_TARGETS, 3)), np.empty(MAX_TARGETS, complex), 0
        sizes = *interval.resolution, grid.delays.item(-1)
        static = StaticEchoes(interval) if grid.remove_static else None
        for _ in range(_MOST_ROUNDS):
            if not len(peaks := cfar.peaks(power, noise, factors, STRADDLE * lowest)):
                break
            state = model, sizes, grid.row_step, targets, gains
            count, left, masks = _round(*state, count, echo, left, peaks)
            if static is not None and count:
                # The projection took a part of each moving target too, which is now given back.
                for _ in range(_MOST_ROUNDS):
                    part = static.of(left)
                    if np.vdot(part, part).real < np.vdot(left, left).real / len(left):
                        break
                    count, left, _ = _round(*state, count, echo := echo - part, left, peaks[:0])
            if not masks:
                break
            power = range_doppler_map(interval, left, np.empty_like(power))
            # The reference is interpolated from a finite stretch, which leaves this much.
            floor = max(targets[:count, 2].tolist()) * (0.5 / grid.interval**2 + 1e-11)
            noise = window.noise(power, np.empty_like(power), floor)

        found = []
        for delay, doppler, energy in targets[:count].tolist():
            cell = grid.cell(delay, doppler)
            if energy > STRADDLE * factors.item(cell) * noise.item(cell):
                found.append((delay, doppler, energy / (noise.item(cell) or 1e-30)))
        return np.array(sorted(found, key=lambda each: -each[2])).reshape(-1, 3)


@kernel
def _round(
    model: Model,
    sizes: tuple[float, float, float],
    row_step: float,
    targets: Array,
    gains: Array,
    count: int,
    echo: Array,
    left: Array,
    peaks: Array,
) -> tuple[int, Array, bool]:
    """Add to the first `count` targets those at the `peaks` of what they have `left` of the echo.

    If there are new ones, or no peaks at all, it fits them all together. It gives their number,
    what they leave, and whether a new one may have masked others.
    """
    before, top, strong = count, 0.0, [0][:0]  # An empty list whose type Numba can tell.
    for _ in range(len(peaks)):
        at = int(peaks[:, 0].argmax())
        height, needed, row, column = peaks[at, 0], peaks[at, 1], peaks[at, 2], peaks[at, 3]
        peaks[at, 0], top = -1, max(top, height)
        if count == MAX_TARGETS or (len(strong) and height < _ROUND_DEPTH * top):
            break
        is_new = height >= _INTERPOLATED * needed
        for other in strong:
            is_new &= max(abs(row - peaks[other, 2]), abs(column - peaks[other, 3])) > _NEAR + 0.5
        if is_new:
            targets[count, 0], targets[count, 1] = column / 2 - MARGIN, row * row_step
            one, gains[count] = slice(count, count + 1), 0
            rest = fit(model, sizes, left, targets[one], gains[one], STRADDLE * needed, needed)
            if targets[count, 2] > _MASKING * needed:
                strong.append(at)
            if targets[count, 2] > needed:
                count, left = count + 1, rest
    is_due = count > before or not len(peaks)
    while is_due:
        left, is_due = fit(model, sizes, echo, targets[:count], gains[:count], 0.0, np.inf), False
        for k in range(count - 1, 0, -1):
            for j in range(k):
                apart = abs(targets[k, 0] - targets[j, 0]), abs(targets[k, 1] - targets[j, 1])
                if apart[0] < _SAME * sizes[0] and apart[1] < _SAME * sizes[1]:
                    count, is_due, gains[:] = count - 1, True, 0
                    targets[k, 0], targets[k, 1] = targets[count, 0], targets[count, 1]
                    break
    return count, left, len(strong) > 0
