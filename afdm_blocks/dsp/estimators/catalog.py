"""The channel estimators by name, and the call that checks what one gives."""

from typing import Any, NamedTuple

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.equalizers.linear import frame_gains, with_gain_rows
from afdm_blocks.dsp.estimators.pilots import Pilots
from afdm_blocks.dsp.propagation.paths import Paths, with_rows
from afdm_blocks.parts.catalog import Catalog, instance
from afdm_blocks.parts.guard import fault, guarded
from afdm_blocks.parts.origin import is_built_in

_ROLE = "estimator"
_HOME = "afdm_blocks.dsp.estimators"


class PathEstimate(NamedTuple):
    """What an estimator gives.

    Attributes:
        paths: With a row of gains for each frame.
        errors: (frames,): the mean square error that it expects of each channel, ‖Ĥ − H‖²/N.
    """

    paths: Paths
    errors: Array


class Perfect:
    """The true paths, as the reference for the others. The pilots are sent all the same."""

    name = "perfect"


def _adapt(source: Any) -> Any:
    made = instance(_ROLE, source)
    if not (callable(made) or isinstance(made, Perfect)):
        advice = ': give a block as blocks={"estimator": ...}' if hasattr(made, "process") else ""
        raise ValueError(
            f"an estimator is a name or a function of (y, pilots), got {made!r:.60}{advice}"
        )
    return made


ESTIMATORS = Catalog(
    _ROLE,
    {
        "threshold": f"{_HOME}.threshold:Threshold",
        "omp": f"{_HOME}.omp:Omp",
        "data-aided": f"{_HOME}.omp:DataAided",
        "perfect": Perfect,
    },
    _adapt,
)


def estimate(estimator: Any, y: Array, pilots: Pilots) -> PathEstimate:
    """Call the estimator on demodulated frames (frames, n), and check its answer."""
    with guarded(_ROLE, estimator):
        answer = estimator(y if is_built_in(estimator) else y.copy(), pilots)
    paths, errors = answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)
    if isinstance(paths, list) and paths and all(map(_is_of_one_frame, paths)):
        paths = stacked(paths)
    if not isinstance(paths, Paths):
        what = "a dsp.Paths with a row for each frame, or a list with a dsp.Paths for each"
        raise fault(_ROLE, estimator, f"gave {answer!r:.40}, not {what}")
    if paths.gains.shape[:-1] != (len(y),):
        shape = paths.gains.shape
        raise fault(_ROLE, estimator, f"gave gains of shape {shape} for {len(y)} frames")
    if errors is None:  # What least squares leaves in each gain.
        errors = np.count_nonzero(paths.gains, axis=1) * pilots.noise_var / pilots.energy
    with guarded(_ROLE, estimator):
        errors = np.broadcast_to(np.asarray(errors, np.float64), len(y))
    if not (np.isfinite(errors).all() and errors.min() >= 0):
        raise fault(_ROLE, estimator, "gave errors that are negative, NaN or infinite")
    return PathEstimate(paths, errors)


def _is_of_one_frame(paths: Any) -> bool:
    return isinstance(paths, Paths) and paths.gains.size == len(paths)


def stacked(each: list[Paths]) -> Paths:
    """The rows of all in one. Shorter rows repeat their last path, with no gain."""
    width = max(map(len, each))

    def padded(paths: Paths) -> list[Array]:
        own = with_rows(with_gain_rows(paths, len(frame_gains(paths))))
        rows = own.gains, own.delays, own.dopplers
        gains, *rest = (row[..., np.minimum(np.arange(width), len(paths) - 1)] for row in rows)
        return [gains * (np.arange(width) < len(paths)), *rest]

    return Paths(*map(np.concatenate, zip(*map(padded, each), strict=True)))
