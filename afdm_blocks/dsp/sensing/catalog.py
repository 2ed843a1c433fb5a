"""The target estimators by name, and the call that checks what one gives."""

from typing import Any

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.sensing.cancellation import Cancellation
from afdm_blocks.dsp.sensing.division import Division
from afdm_blocks.dsp.sensing.fitting import MAX_TARGETS
from afdm_blocks.dsp.sensing.interval import Interval
from afdm_blocks.parts.catalog import Catalog, instance
from afdm_blocks.parts.guard import fault, guarded

_ROLE = "target_estimator"


def _adapt(source: Any) -> Any:
    if not callable(made := instance(_ROLE, source)):
        raise ValueError(f"a {_ROLE} is a name or a function of (interval), got {made!r:.60}")
    return made


TARGET_ESTIMATORS = Catalog(_ROLE, {"cancellation": Cancellation, "division": Division}, _adapt)


def estimate(estimator: Any, interval: Interval) -> Array:
    """A row of delay, Doppler and SNR for each target, the strongest first.

    An estimator may leave out the SNR, which is then that of the map's nearest cell.
    """
    if type(estimator) is Cancellation:
        return estimator(interval)
    with guarded(_ROLE, estimator):
        answer = estimator(interval)
    try:
        rows = np.atleast_2d(np.array(answer).astype(float, casting="same_kind"))
    except (TypeError, ValueError):
        rows = np.full((1, 1), np.nan)
    if not rows.size:
        return np.empty((0, 3))
    if rows.shape[1:] not in ((2,), (3,)) or not np.isfinite(rows).all() or (rows[:, 2:] < 0).any():
        what = "a list of finite (delay, doppler) or (delay, doppler, snr), with the SNR as a ratio"
        raise fault(_ROLE, estimator, f"gave {answer!r:.40}, not {what}")
    if len(rows) > MAX_TARGETS:
        raise fault(_ROLE, estimator, f"gave {len(rows)} targets, over the limit of {MAX_TARGETS}")
    if rows.shape[1] == 2:
        cells = tuple(
            np.transpose([interval.grid.cell(*each) for each in rows.clip(-1e9, 1e9).tolist()])
        )
        rows = np.c_[rows, interval.power[cells] / np.maximum(interval.noise[cells], 1e-30)]
    return rows[np.argsort(-rows[:, 2], kind="stable")]
