"""The cost that the searches for c1 and the widths minimize."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from afdm_blocks.dsp.checks import Array
from afdm_blocks.dsp.diagonals import Diagonals
from afdm_blocks.dsp.lanes import LANES
from afdm_blocks.dsp.linear import Detector, receiver
from afdm_blocks.dsp.paths import Paths
from afdm_blocks.dsp.pruning import Widths
from afdm_blocks.dsp.qam import Qam
from afdm_blocks.dsp.unbiasing import probes
from afdm_blocks.dsp.waveform import Waveform

#: About this many (frame, stream) pairs judge a candidate: all of one frame at N = 256.
_JUDGED = 256


class Cost(NamedTuple):
    """P_A, and then the mean error variance, which decides where P_A underflows."""

    ber: float
    variance: float


def cost(
    waveform: Waveform,
    paths: Paths,
    noise_var: float,
    widths: Widths,
    qam: Qam,
    detector: Detector = "mmse",
) -> Cost:
    """What the pruned `detector` achieves on the whole channel, over the rows of gains."""
    variances = _sampled_variances(waveform, paths, noise_var, widths, detector)
    return Cost(float(qam.ber(1 / np.maximum(variances, 1e-300)).mean()), float(variances.mean()))


def _sampled_variances(
    waveform: Waveform, paths: Paths, noise_var: float, widths: Widths, detector: Detector
) -> Array:
    """1/SINR of evenly spread streams of each frame, in single precision where that is safe.

    The solver probes the same stream in all its lanes. To fill them when there are few frames,
    each frame is repeated with its channel shifted in frequency, which moves another stream
    under the probe.
    """
    system = receiver(waveform, paths, noise_var, widths, detector, np.complex64)
    assert system.truth is not None
    n, frames = waveform.n, len(system.gains)
    copies = max(1, LANES // frames)
    stride = max(1, n // max(16, _JUDGED // frames))
    frame = np.repeat(np.arange(frames), copies)
    shifts = np.tile(np.arange(copies), frames) * stride + frame * stride // frames
    streams = np.arange(0, n, stride * copies)

    turns = np.exp(-2j * np.pi / n * shifts[:, None] * system.model.offsets)
    shifted = replace(
        system,
        model=_by_tap(system.model),
        truth=_by_tap(system.truth),
        gains=system.gains[frame][:, system.model.paths] * turns,
        regularizer=np.broadcast_to(system.regularizer, frames)[frame],
    )
    variances = shifted.solve(probes=probes(waveform, streams, system.dtype)).variances
    return np.asarray(variances[:, : len(streams)][shifts[:, None] + streams < n])


def _by_tap(diagonals: Diagonals) -> Diagonals:
    return replace(diagonals, paths=np.arange(len(diagonals.paths)))
