"""The realizations that ±10 % takes at a rare BER, with deep fades and without."""

from collections.abc import Iterator

from afdm_blocks.sweep.axes import DEEP_HOLD, read_axes
from afdm_blocks.sweep.job import Job, measure
from afdm_blocks.sweep.parameter_grid import expand
from afdm_blocks.sweep.point_accumulator import Goal, Tally
from benchmarks.harness import Row

DRAWS = 8000


def rows() -> Iterator[Row]:
    for equalizer, target in (("ep", 100), ("mmse", None)):
        axes, frames = read_axes({"equalizer": equalizer, "ebn0": 20}), DRAWS * DEEP_HOLD
        (case,) = expand(axes, semi_analytic=False, deep_fades=True).cases
        (records,) = measure(Job(case, 0, frames)).records
        # The weighted draws give the variance of plain ones too, far better than those could.
        units = Tally(case, Goal(frames, 0, False), records).units()
        needed = (1.96 / 0.1 / units.errors.mean()) ** 2 * units.errors.var()
        work = f"Realizations for ±10 % with `{equalizer}` at 20 dB, with `--deep-fades`"
        yield Row(work, f"{needed:,.0f}", f"plain, {needed * units.gain:,.0f}", units.gain, target)
