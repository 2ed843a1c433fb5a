"""Cuts a tap's gains into segments, and fits a few tones to each."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from afdm_blocks.checks import Array
from afdm_blocks.dsp.propagation.paths import MAX_PATHS

MAX_TONES = 4
#: A tap takes no more tones once all taps' errors could add up to only this share of the power.
_ENOUGH = 1e-4
#: Keeps close tones from cancelling each other with large gains.
_RIDGE = 3e-4
_REFINE_ROUNDS = 5
#: The most responses per segment that are used to estimate the frequencies, and the gains.
_FOR_FREQUENCIES, _FOR_GAINS = 48, 67
_WINDOW = 12
#: Taps of segments that are fitted at once.
_CHUNK = 1024
#: The limit on segments times taps.
MAX_FITS = 2**17
#: A segment is halved until its residual is this small, but keeps at least this many steps.
_GOOD, _LEAST_STEPS = 1e-3, 11
_MOST_SEGMENT_FRAMES = 64
#: The number of segments on which a segment length is tried.
_TRIED = 12


class Tones(NamedTuple):
    """Tap l of segment s is the sum over k of gains[s, l, k]·exp(j2π·rates[s, l, k]·step).

    Attributes:
        gains: 0 for a tone that is not needed.
        rates: The frequencies, in cycles from one response to the next.
        power: The fitted channel's power, summed over taps and averaged over time.
        residual: The power of the fit's error, as a fraction of the responses' power.
    """

    gains: Array
    rates: Array
    power: float
    residual: float


def fit(responses: Array, sequences: Array, starts: Array, length: int, most: int) -> Tones:
    """Fit up to `most` tones per tap to the `length` responses from each start.

    Args:
        responses: Shape (sequences, steps, taps).
        sequences: The index of the sequence that each segment lies in.
    """
    taps, stride = responses.shape[2], -(-length // _FOR_FREQUENCIES)
    even = np.arange(0, length, stride)
    # These are off the even grid, so a tone that it has aliased leaves a residual.
    steps = np.unique(np.linspace(0, length - 1, _FOR_GAINS).round().astype(np.int64))
    most = max(1, min(most, len(even) // 3))
    gains, rates, sums = [], [], np.zeros(3)
    for first in range(0, len(starts), size := max(1, _CHUNK // taps)):
        rows, begins = sequences[first : first + size, None], starts[first : first + size, None]
        coarse, values = (
            responses[rows, begins + each].swapaxes(1, 2).astype(np.complex128)
            for each in (even, steps)
        )
        powers = _power(values)
        present = np.count_nonzero(powers, axis=1).clip(min=1)
        allowed = (_ENOUGH * powers.sum(axis=1) / present).repeat(taps)
        values = values.reshape(-1, len(steps))
        found = _fewest(coarse.reshape(-1, len(even)), stride, values, steps, allowed, most)
        gains.append(found[0])
        rates.append(found[1])
        sums += powers.sum(), _power(found[2]).sum(), _power(values - found[2]).sum()
    given, fitted, missed = sums.tolist()
    return Tones(
        np.concatenate(gains).reshape(-1, taps, most),
        np.concatenate(rates).reshape(-1, taps, most),
        fitted / len(starts),
        missed / given if given else 0.0,
    )


def _power(values: Array) -> Array:
    return np.asarray(np.mean(values.real**2 + values.imag**2, axis=-1))


def _fewest(
    coarse: Array, stride: int, values: Array, steps: Array, allowed: Array, most: int
) -> tuple[Array, Array, Array]:
    """Each row's gains, rates and fit: the fewest tones within `allowed`, or else the best."""
    gains, rates = np.zeros((len(values), most), np.complex128), np.zeros((len(values), most))
    if len(steps) == 1:
        return values, rates, values
    fitted, costs = np.zeros_like(values), _power(values)
    directions = _directions(coarse)
    for count in range(1, most + 1):
        if not len(rows := np.flatnonzero(_power(values - fitted) > allowed)):
            break
        trial = _refined(values[rows], steps, _rates(directions[rows, :, -count:]) / stride)
        better = trial.costs < costs[rows]
        rows = rows[better]
        gains[rows, :count], rates[rows, :count] = trial.gains[better], trial.rates[better]
        fitted[rows], costs[rows] = trial.fitted[better], trial.costs[better]
    return gains, rates, fitted


class _Trial(NamedTuple):
    """The best gains at some rates, a row for each tap. A cost is the error plus the ridge."""

    rates: Array
    waves: Array
    gains: Array
    fitted: Array
    costs: Array


def _tried(values: Array, steps: Array, rates: Array) -> _Trial:
    waves = np.exp(2j * np.pi * rates[:, None, :] * steps[:, None])
    gains = _solve(waves, values[..., None], _RIDGE * len(steps))
    fitted, gains = (waves @ gains)[..., 0], gains[..., 0]
    costs = _power(values - fitted) + _RIDGE * rates.shape[1] * _power(gains)
    return _Trial(rates, waves, gains, fitted, costs)


def _refined(values: Array, steps: Array, rates: Array) -> _Trial:
    """Levenberg–Marquardt on the rates, with the gains solved for at each try."""
    best, damping = _tried(values, steps, rates), np.full(len(values), 1e-2)
    times, identity = 2j * np.pi * (steps - steps.mean())[:, None], np.eye(rates.shape[1])
    for _ in range(_REFINE_ROUNDS):
        slopes = times * best.waves * best.gains[:, None, :]
        free = slopes - best.waves @ _solve(best.waves, slopes, _RIDGE * len(steps))
        adjoint = slopes.conj().swapaxes(1, 2)
        curvature = (adjoint @ free).real
        scale = damping * np.trace(curvature, axis1=1, axis2=2) + 1e-300
        pull = (adjoint @ (values - best.fitted)[..., None]).real
        moves = np.linalg.solve(curvature + scale[:, None, None] * identity, pull)[..., 0]
        trial = _tried(values, steps, (best.rates + moves + 0.5) % 1 - 0.5)
        better = trial.costs < best.costs
        for old, new in zip(best, trial, strict=True):
            old[better] = new[better]
        damping *= np.where(better, 0.1, 10)
    return best


def _directions(values: Array) -> Array:
    """The eigenvectors of each row's forward and backward covariance, the strongest last."""
    windows = sliding_window_view(values, min(values.shape[1] // 2 + 1, _WINDOW), axis=1)
    covariance = windows.swapaxes(1, 2) @ windows.conj()
    return np.asarray(np.linalg.eigh(covariance + covariance[:, ::-1, ::-1].conj())[1])


def _rates(directions: Array) -> Array:
    """ESPRIT: a step in time turns the span of the tones by their frequencies."""
    turn = _solve(directions[:, :-1], directions[:, 1:], 1e-12)
    return np.asarray(np.angle(np.linalg.eigvals(turn)) / (2 * np.pi))


def _solve(matrix: Array, wanted: Array, ridge: float) -> Array:
    """Least squares, for a stack of problems."""
    adjoint = matrix.conj().swapaxes(1, 2)
    return np.linalg.solve(adjoint @ matrix + ridge * np.eye(matrix.shape[2]), adjoint @ wanted)


class Segments(NamedTuple):
    """The fitted tones, the segments per sequence, and the steps that each segment spans."""

    tones: Tones
    per_sequence: int
    steps: int


def fit_segments(responses: Array, frame_steps: float, steps: float | None) -> Segments:
    """Fit all of `responses`, shape (sequences, steps, taps).

    Args:
        frame_steps: The length of a frame, in steps from one response to the next.
        steps: The longest segment, in the same unit. None chooses it by the fit.
    """
    sequences, total, taps = responses.shape[0], responses.shape[1] - 1, responses.shape[2]
    longest = max(_MOST_SEGMENT_FRAMES * frame_steps, 2 * _LEAST_STEPS) if steps is None else steps
    counts = [max(1, math.ceil(total / max(1, math.floor(longest + 1e-6))))]
    if (fits := counts[0] * sequences * taps) > MAX_FITS:
        raise ValueError(
            f"its stretches times its taps are {fits}, past the limit of {MAX_FITS}: "
            "keep a part of it, or give a longer stretch_s"
        )
    most = min(int(total / max(_LEAST_STEPS, frame_steps)), MAX_FITS // (sequences * taps))
    while steps is None and counts[-1] < most:
        counts.append(min(2 * counts[-1], most))
    count = _least_count(responses, counts) if len(counts) > 1 else counts[0]
    return _fit_equal_segments(responses, count)


def largest_rate(responses: Array) -> float:
    """The highest frequency of a tone that has 1 % of its segment's power, in cycles a step.

    It fits only a few segments, of whatever length the tones can follow.
    """
    total = responses.shape[1] - 1
    counts = [2**power for power in range(max(1, (total // _LEAST_STEPS).bit_length()))]
    count = _least_count(responses, counts) if len(counts) > 1 else 1
    tones = _fit_equal_segments(responses, count, _TRIED).tones
    powers = np.abs(tones.gains) ** 2
    is_strong = powers > 0.01 * powers.sum(axis=(1, 2), keepdims=True)
    return float(np.abs(tones.rates[is_strong]).max(initial=0))


def _least_count(responses: Array, counts: list[int]) -> int:
    """The least count that fits well or, as with noisy responses, nearly as well as any."""
    residuals = {}
    for count in counts:
        residuals[count] = _fit_equal_segments(responses, count, _TRIED).tones.residual
        if residuals[count] <= _GOOD:
            return count
    return next(count for count in counts if residuals[count] <= 1.5 * min(residuals.values()))


def _fit_equal_segments(responses: Array, each: int, only: int | None = None) -> Segments:
    sequences, total, taps = responses.shape[0], responses.shape[1] - 1, responses.shape[2]
    steps, numbers = -(-total // each), np.arange(sequences * each)
    if only is not None:
        numbers = np.unique(np.linspace(0, numbers[-1], only).astype(np.int64))
    starts = np.linspace(0, total - steps, each).round().astype(np.int64)[numbers % each]
    most = min(MAX_TONES, MAX_PATHS // taps)
    return Segments(fit(responses, numbers // each, starts, steps + 1, most), each, steps)
