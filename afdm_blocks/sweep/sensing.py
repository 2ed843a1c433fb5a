"""A point of a sweep that runs a `Radar` in place of a link. Its frames are the intervals."""

import copy
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from afdm_blocks.blocks.sensing.intervals import TARGETS, stamped_grid
from afdm_blocks.checks import Array
from afdm_blocks.dsp.sensing.interval import cramer_rao
from afdm_blocks.link import Settings
from afdm_blocks.parts.catalog import loaded
from afdm_blocks.parts.fingerprint import Fingerprint
from afdm_blocks.radar import Radar
from afdm_blocks.radar.settings import DEFAULTS, SHARED
from afdm_blocks.runtime import Frames
from afdm_blocks.sweep.axes import FIELDS
from afdm_blocks.sweep.count_records import Counts, column_counts
from afdm_blocks.sweep.intervals import Sampling
from afdm_blocks.sweep.point_plan import Case, key
from afdm_blocks.sweep.recorder import Recorder

#: A job has about so many samples, and at most so many intervals.
_JOB_SAMPLES, _JOB_INTERVALS = 2**19, 100
#: Precision is not judged on fewer intervals than this.
_LEAST_INTERVALS = 100


@dataclass(frozen=True, eq=False)
class RadarCase(Case):
    """A `Case` whose `arguments` are those of its `Radar`, with users' parts in them."""

    arguments: Mapping[str, Any] = field(default_factory=dict)

    @property
    def curve(self) -> str:
        return key(self.identity | {"target_snr": None})

    def measure(self, first: int, intervals: int) -> tuple[Counts, float]:
        """The record of those intervals, and the seconds that they took."""
        arguments, sink = self.arguments, Recorder(TARGETS, ())
        with suppress(Exception):  # What cannot be copied runs only in this process.
            arguments = copy.deepcopy(arguments)
        radar = quiet_radar(arguments, first=first, intervals=intervals, sink=sink)
        sink.meters.append(lambda targets: _scores(radar, targets))
        if (status := radar.graph.run("inline")).interrupted:
            raise KeyboardInterrupt
        return Counts.of_frames(first, 0, sink.found(), 1), status.seconds


def arguments_of(values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a point's `values` that are not the defaults, with users' parts for their labels."""
    changed = (name for name, value in values.items() if value != DEFAULTS.get(name))
    return {name: loaded(values[name]) for name in changed}


def quiet_radar(arguments: Mapping[str, Any], **more: Any) -> Radar:
    with warnings.catch_warnings(action="ignore"):
        return Radar(**arguments, **more)


def radar_case(
    values: Mapping[str, Any],
    radar: Radar,
    idle: set[str],
    prints: Mapping[str, Fingerprint],
    run: str,
) -> RadarCase:
    return RadarCase(
        settings=Settings(),
        values=values,
        digests={name: each.digest for name, each in prints.items()},
        modules=frozenset(name for each in prints.values() for name in each.modules),
        unused=frozenset(idle | FIELDS.keys() - SHARED),
        sink=None,
        sampling=Sampling.FRAMES,
        unit=1,
        period=None,
        job_frames=min(max(1, _JOB_SAMPLES // radar.grid.interval), _JOB_INTERVALS),
        least_frames=_LEAST_INTERVALS,
        lead_in=0,
        unpredicted=None,
        random=False,
        has_plain_controller=False,
        doppler=None,
        run=run,
        arguments=arguments_of(values),
    )


def _scores(radar: Radar, targets: Frames) -> dict[str, Array]:
    """Each interval's counts. The target is the strongest detection within a resolution cell."""
    grid, c, (target,) = stamped_grid(targets), targets.columns, radar.targets
    errors = targets.data[:, :, :2] - [grid.delay_of(target.range), grid.doppler_of(target.speed)]
    is_near = (np.abs(errors) <= c["resolution"][:, None]).all(axis=2)
    is_near &= np.arange(is_near.shape[1]) < c["count"][:, None]
    found, units = is_near.any(axis=1), [grid.range_of(1), grid.speed_of(1)]
    error = errors[np.arange(len(targets)), is_near.argmax(axis=1)] * units * found[:, None]
    bound = c["resolution"] * cramer_rao(radar.echo.snrs[0]) * units
    pairs = {
        "range_rmse": (error[:, 0] ** 2, found),
        "speed_rmse": (error[:, 1] ** 2, found),
        "pd": (found, np.ones(len(targets), int)),
        "false_alarm_rate": (c["count"] - found, c["cells"]),
    }
    counts = {"range bound": bound[:, 0] ** 2, "speed bound": bound[:, 1] ** 2}
    for name, pair in pairs.items():
        counts |= dict(zip(column_counts(name), (1 * each for each in pair), strict=True))
    return counts
