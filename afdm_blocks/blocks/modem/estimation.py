"""Pilots in every frame, the channel estimate from them, and the usual model of its error."""

import warnings
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.blocks import stamps
from afdm_blocks.checks import real, rows, whole
from afdm_blocks.dsp.equalizers.base import in_frame
from afdm_blocks.dsp.equalizers.linear import received
from afdm_blocks.dsp.estimators.antennas import estimate_pairs
from afdm_blocks.dsp.estimators.catalog import ESTIMATORS, Perfect, estimate
from afdm_blocks.dsp.estimators.pilots import in_one_row
from afdm_blocks.dsp.propagation.random_streams import MAX_SEED, random_noise
from afdm_blocks.kinds import DEMODULATED, SAMPLES, SYMBOLS
from afdm_blocks.parts.origin import is_built_in
from afdm_blocks.runtime import Block, Frames


class PilotInserter(Block):
    """Puts the data symbols in their places in the frame, and adds the pilots.

    It stamps both, so that the `Equalizer` gives the data symbols alone. With several transmit
    antennas, give it a list with the pilots of each.

    >>> from afdm_blocks import dsp
    >>> from afdm_blocks.testing import run_block
    >>> spread, symbols = dsp.Spread((0, 0), (0, 0)), [3, 0, 0, 0, 0, 0, 0, 0]
    >>> pilots = dsp.Pilots(dsp.Otfs(8, 0), symbols, np.arange(8) > 5, spread)
    >>> run_block(PilotInserter(pilots), [[1, 2]]).data.real
    array([[3., 0., 0., 0., 0., 0., 1., 2.]], dtype=float32)
    """

    inputs = outputs = {"symbols": SYMBOLS}
    stateless = True
    per_frame_tags = True

    def __init__(self, pilots: dsp.Pilots | Sequence[dsp.Pilots]) -> None:
        self._pilots = pilots

    def process(self, frames: Frames) -> Frames:
        pilots, places = in_one_row(self._pilots)
        data = rows("the data symbols beside the pilots", frames.data, int(places.sum()))
        return stamps.stamp_pilots(frames.with_data(in_frame(data, places) + pilots), self._pilots)


class PilotEstimator(Block):
    """Estimates each frame's channel from its own pilots, and stamps those paths.

    The column `csi_error` gets the mean square error that the estimator expects. The `Equalizer`
    counts it as noise. Frames with fewer paths than others in their batch are padded with paths of
    no gain.

    Args:
        estimator: "threshold", "omp", "data-aided", or your own function of `(y, pilots)`.
            "perfect" leaves the paths that are stamped.
        pilots: The `PilotInserter`'s. Their waveform, noise and constellation come from the frames.

    >>> from afdm_blocks.link import Link
    >>> pilots = Link(estimator="perfect", channel="awgn").csi.pilots
    >>> mine = {"estimator": PilotEstimator("omp", pilots)}
    >>> Link(estimator="perfect", channel="awgn", frames=4, blocks=mine).run("inline").bit_errors
    0
    """

    inputs = outputs = {"demodulated": DEMODULATED}
    stateless = takes_antennas = True
    per_frame_tags: Collection[str] = frozenset({"delays", "dopplers", "draw"})
    _warned = False

    def __init__(self, estimator: Any, pilots: dsp.Pilots | Sequence[dsp.Pilots]) -> None:
        self._estimator = ESTIMATORS.find(estimator)
        self._pilots = [pilots] if isinstance(pilots, dsp.Pilots) else list(pilots)

    def prepare(self) -> None:
        if callable(self._estimator) and is_built_in(self._estimator):
            estimate(self._estimator, self._pilots[0].symbols[None].copy(), self._pilots[0])

    def process(self, frames: Frames) -> Frames:
        if isinstance(self._estimator, Perfect):
            return frames
        self._check_spread(frames)
        told: dict[str, Any] = {
            "waveform": (waveform := stamps.stamped_waveform(frames)),
            "noise_var": stamps.tag(frames, "noise_var", "the channel"),
        }
        if stamps.has_constellation(frames):
            told["constellation"] = stamps.stamped_constellation(frames)
        pilots, y = (
            [replace(each, **told) for each in self._pilots],
            received(frames.data, waveform),
        )
        if frames.data.ndim > 2:
            paths, errors = estimate_pairs(self._estimator, y.reshape(frames.data.shape), pilots)
        else:
            paths, errors = estimate(self._estimator, y, pilots[0])
        return stamps.stamp_paths(frames, paths).with_columns(csi_error=errors)

    def _check_spread(self, frames: Frames) -> None:
        """Warn once if the emulator's paths, where they are stamped, leave the pilots' spread."""
        spread = self._pilots[0].spread
        if (
            not self._warned
            and stamps.has_paths(frames)
            and not spread.holds(stamps.stamped_paths(frames))
        ):
            self._warned = True
            warnings.warn(
                f"a path lies outside the delays {spread.delays} or the Dopplers {spread.dopplers} "
                "that the pilots were laid out for, which sets a floor on the BER: give your "
                "channel the attribute spread, a dsp.Spread that holds all its paths",
                stacklevel=1,
            )


class CsiError(Block):
    """Imperfect CSI without pilots: adds an independent Gaussian error to each stamped gain.

    The errors are new in every frame. Delays and Dopplers stay right. The column `csi_error` gets
    the errors' mean power, which the `Equalizer` counts as noise.

    Args:
        variance: Of each path's complex error.
        seed: The errors of a frame depend only on this and its number.

    >>> from afdm_blocks.testing import run_block
    >>> float(run_block(CsiError(0.01)).column("csi_error")[0])  # Three paths
    0.03
    """

    inputs = outputs = {"samples": SAMPLES}
    stateless = takes_antennas = True
    per_frame_tags = stamps.PER_FRAME

    def __init__(self, variance: float, seed: int = 0) -> None:
        self._variance = real("csi_error (a variance, not in dB)", variance, 0, 1e6)
        self._seed = whole("seed", seed, 0, MAX_SEED)

    def process(self, frames: Frames) -> Frames:
        paths = stamps.stamped_paths(frames)
        gains, shape = paths.gains, (len(frames), paths.gains[0].size)
        errors = random_noise(self._seed, frames.index, *shape, self._variance, "csi error")
        expected = np.full(len(frames), len(paths) * paths.antennas[1] * self._variance)
        return frames.with_columns(gains=gains + errors.reshape(gains.shape), csi_error=expected)
