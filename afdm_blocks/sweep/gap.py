"""The SNR gap between two curves at an error rate. docs/results/validation.md gives its coverage.

Each curve's crossing gets an interval from those of its points. The two are then combined, with
the correlation that the shared realizations show.
"""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from afdm_blocks.checks import Array
from afdm_blocks.sweep.intervals import Interval
from afdm_blocks.sweep.metrics import Units
from afdm_blocks.sweep.point import Point, units_of

#: Correlations are not estimated from fewer units than this.
_LEAST_UNITS = 8
#: The bend of log(rate) against dB, per dB, for a rate that falls as exp(-SNR), as in AWGN.
_AWGN_BEND = math.log(10) / 10
#: A third point shows the bend if the ends of its interval are within this factor, or are no
#: further apart than those of the points at the crossing.
_WIDEST_THIRD = 4.0
_TINY = 1e-300


class Curve(NamedTuple):
    """Points that differ only in their `noise`, "ebn0" or "esn0", and the rate to compare."""

    name: str
    points: Sequence[Point]
    noise: str
    metric: str


def gap(first: Curve, second: Curve, rate: float) -> Interval:
    """See `Results.gap`."""
    remarks: list[str] = []
    crossings = [_Crossing(curve, rate, remarks) for curve in (first, second)]
    terms = _paired_terms(crossings, remarks)
    correlation, shares = -1.0, [1.0, 1.0]  # The worst case, in which all the errors add up.
    if terms is not None:
        sums = terms.sum(axis=1)
        lengths = np.linalg.norm(sums, axis=1)
        shares = (lengths / np.linalg.norm(terms, axis=2).sum(axis=1)).tolist()
        correlation = _cautious(float(sums[0] @ sums[1] / lengths.prod()), sums)
    a, b = (each.reaches(share) for each, share in zip(crossings, shares, strict=True))
    below, above = _combined(a, b, correlation)
    value = crossings[0].place - crossings[1].place
    bias = crossings[0].bias + crossings[1].bias
    for remark in dict.fromkeys(remarks):
        warnings.warn(remark, stacklevel=3)
    return Interval(value, value - below - bias, value + above + bias)


class _Crossing:
    """Where a curve falls through an error rate. A curve that does not raises ValueError.

    Attributes:
        place: In dB.
        bias: How far the interpolation may be from the true curve, in dB.
        around: The points on either side, each with its weight in the interpolation.
    """

    def __init__(self, curve: Curve, rate: float, remarks: list[str]) -> None:
        self.metric, self._remarks = curve.metric, remarks
        self._name = f"the {curve.metric.upper()} of {curve.name}"
        measured = (p for p in curve.points if p.frames and curve.metric in p.metrics)
        points = sorted(measured, key=lambda point: point.settings[curve.noise])
        if not points:
            raise ValueError(
                f"{curve.name} has no {curve.metric.upper()} in these results: run the sweep again"
            )
        if len(points) < 2:
            raise ValueError(
                f"{self._name} was measured at 1 value of {curve.noise}, and a gap "
                f"needs one on each side of {rate:g}: sweep {curve.noise}"
            )
        self._rate, self._x = rate, np.array([p.settings[curve.noise] for p in points], float)
        figures = np.array([p.metrics[curve.metric] for p in points], float).T
        #: Logarithms over the rate, so that the crossing is at 0. A value is NaN without errors.
        self._y, self._low, self._high = np.log(np.maximum(figures, _TINY) / rate)
        self._at = at = self._last_above(curve.noise)
        share = self._y[at] / (self._y[at] - self._y[at + 1])
        self.around = [(points[at], 1 - share), (points[at + 1], share)]
        self._step = self._x[at + 1] - self._x[at]
        self._straight = self._x[at] + share * self._step
        self.place, self.bias = self._bent(share, points[at].settings.get("code") is not None)
        if any(point.few_draws for point, _ in self.around):
            remarks.append(
                f"{self._name} rests on few realizations near {rate:g} and is likely too low "
                "there: raise max_frames, or give deep_fades"
            )

    def _last_above(self, noise: str) -> int:
        """The number of the point before the crossing."""
        x, y, rate = self._x, self._y, self._rate
        above = y >= 0
        if y[-1] == 0 < y[-2]:  # The last point is the crossing itself.
            above[-1] = False
        if above.all() or not above.any():
            side, advice = ("above", "higher") if above.all() else ("below", "lower")
            seen = rate * np.exp(y[np.isfinite(y)])
            span = f"from {seen.max():.2g} to {seen.min():.2g}" if len(seen) else "no errors"
            raise ValueError(
                f"{self._name} is {side} {rate:g} at every point from {x[0]:g} to {x[-1]:g} dB "
                f"({span}), and a gap is not extrapolated: sweep {advice} {noise}, or ask for "
                "another rate"
            )
        at = int(np.argmin(above)) - 1
        if at < 0 or above[at + 1 :].any():
            rises = x[1:][above[1:] & ~above[:-1]][0]
            raise ValueError(
                f"{self._name} rises through {rate:g} at {rises:g} dB, so it has no single "
                "crossing: raise max_frames, or ask for a rate above its error floor"
            )
        if np.isnan(y[at + 1]):
            raise ValueError(
                f"{self._name} is {rate * math.exp(y[at]):.2g} at {x[at]:g} dB and has no errors "
                f"at {x[at + 1]:g} dB, so its crossing of {rate:g} cannot be interpolated: raise "
                "max_frames, or add points between them"
            )
        return at

    def _bent(self, share: float, is_coded: bool) -> tuple[float, float]:
        """The crossing and its possible bias, from the bend that each neighbouring point shows."""
        at, start, step = self._at, self._x[self._at], self._step
        places = [start + step * _inverse(share, bend) for bend in self._bends()]
        if len(places) == 2:
            return float(np.mean(places)), float(np.ptp(places)) / 2
        if places:
            return float(places[0]), float(abs(places[0] - self._straight)) / 2
        self._remarks.append(
            f"no third point shows how {self._name} bends between {start:g} and "
            f"{self._x[at + 1]:g} dB, so the interval is widened: add a point beside them"
        )
        # A decoder's waterfall can be anywhere between the two.
        reach = max(share, 1 - share) if is_coded else _inverse(share, _AWGN_BEND * step) - share
        return float(self._straight), float(step * reach)

    def _bends(self) -> list[float]:
        """The c of log(rate) = a + b·exp(c·t) through the two points, at t = 0 and 1, and a third.

        It is 0 for the straight line of a diversity order, positive in AWGN or a waterfall, and
        negative towards an error floor.
        """
        at, y, bends = self._at, self._y, []
        widths = self._high - self._low
        widest = max(math.log(_WIDEST_THIRD), *widths[at : at + 2])
        for third in (each for each in (at - 1, at + 2) if 0 <= each < len(y)):
            if widths[third] <= widest and not np.isnan(y[third]):
                t = (self._x[third] - self._x[at]) / self._step
                fall = (y[at] - y[third]) / (y[at] - y[at + 1])
                bends.append(_bend(t, fall))
        return bends

    def reaches(self, share: float) -> tuple[float, float]:
        """How far below and above `place` the crossing may be by chance, in dB.

        The curve is moved up and down by its interval at the crossing. That is narrowed to a
        `share` of its width, since interpolation averages what two points do not have in common.
        """
        x, y, at = self._x, self._y, self._at
        weights, pair = share * np.array([weight for _, weight in self.around]), slice(at, at + 2)
        down, up = weights @ (y - self._low)[pair], weights @ (self._high - y)[pair]
        # The lower end is the same search, on the curve turned by half a circle.
        x = x - self._straight
        below = self._reach(-x[at + 1 :: -1], -y[at + 1 :: -1], down, "lower")
        return below, self._reach(x[at:], y[at:], up, "higher")

    def _reach(self, x: Array, y: Array, depth: float, side: str) -> float:
        """Where a curve that falls through (0, 0) after its first point has fallen by `depth`.

        It is taken to fall no faster than it does there, since later points have fewer errors.
        """
        x, y = x[~np.isnan(y)], y[~np.isnan(y)]
        slopes = -np.diff(y) / np.diff(x)
        last = next(iter(np.flatnonzero(y[1:] <= -depth).tolist()), None)
        if last is None:
            last = len(slopes) - 1
            self._remarks.append(
                f"the crossing of {self._rate:g} by {self._name} may lie past its points with "
                f"errors, so one end of the interval is "
                f"{'extrapolated' if slopes[last] > 0 else 'infinite'}: add a point at a {side} "
                "SNR, or raise max_frames"
            )
        if slopes[last] <= 0:
            return math.inf
        return float(max(depth / slopes[0], x[last] + (y[last] + depth) / slopes[last]))


def _shape(t: float, bend: float) -> float:
    """(exp(bend·t) − 1) / (exp(bend) − 1), which goes from 0 to 1 as t does."""
    return float(t * special.exprel(bend * t) / special.exprel(bend))


def _inverse(share: float, bend: float) -> float:
    """The t at which `_shape` is `share`."""
    return math.log1p(share * math.expm1(bend)) / bend if bend else share


def _bend(t: float, value: float) -> float:
    """The bend with which `_shape` has that `value` at `t`, or else the sharpest on that side."""
    sharpest = min(6.0, 300 / abs(t))
    ends = [_shape(t, bend) - value for bend in (-sharpest, sharpest)]
    if ends[0] * ends[1] > 0:
        return sharpest if abs(ends[1]) < abs(ends[0]) else -sharpest
    return float(optimize.brentq(lambda bend: _shape(t, bend) - value, -sharpest, sharpest))


def _paired_terms(crossings: Sequence[_Crossing], remarks: list[str]) -> Array | None:
    """What each unit adds to the error of each crossing: (2 curves, 2 points, units).

    A point that stopped early has zeros for the units that it never met. None if the units cannot
    be paired.
    """
    points = [point for each in crossings for point, _ in each.around]
    found = [units for point in points if (units := units_of(point)) is not None]
    reason = None
    if len(found) < len(points):
        reason = "the counts of each realization are not at hand"
    elif not all(point.draws or point.settings["channel"] == "awgn" for point in points):
        reason = "a channel that does not fade has no independent realizations"
    elif min(len(units.frames) for units in found) < _LEAST_UNITS:
        reason = f"a point has under {_LEAST_UNITS} realizations, or blocks of frames"
    elif len({int(units.frames[0]) for units in found}) > 1:
        reason = "the curves differ in their frames per realization"
    if reason:
        remarks.append(f"the gap has the wider interval of two separate curves, since {reason}")
        return None
    terms = np.zeros((len(found), max(len(units.frames) for units in found)))
    weights = [weight for each in crossings for _, weight in each.around]
    for row, units, weight in zip(terms, found, weights, strict=True):
        row[: len(units.frames)] = weight * _residues(units, crossings[0].metric)
    by_curve = terms.reshape(2, 2, -1)
    # A prediction in AWGN is the same in every unit.
    return by_curve if by_curve.sum(axis=1).any(axis=1).all() else None


def _residues(units: Units, metric: str) -> Array:
    """Each unit's part in the relative error of the point's rate."""
    errors = units.errors if metric == "ber" else units.weighted("frame_errors")
    return np.asarray(errors / max(errors.sum(), _TINY) - units.frames / units.frames.sum())


def _cautious(correlation: float, terms: Array) -> float:
    """Less one standard error of Fisher's z, for the number of units that the variances rest on."""
    squares = np.square(terms / np.abs(terms).max(axis=1, keepdims=True))
    count = float((squares.sum(axis=1) ** 2 / np.square(squares).sum(axis=1)).min())
    return math.tanh(math.atanh(np.clip(correlation, -0.9999, 0.9999)) - count**-0.5)


def _combined(
    first: tuple[float, float], second: tuple[float, float], correlation: float
) -> tuple[float, float]:
    """How far below and above a difference may be, from the same for its two terms.

    The terms' errors are two correlated normal variables, each stretched to its own reach on
    either side. These are the extremes of the difference over their 95 % ellipse.
    """
    if math.inf in (*first, *second):
        return first[0] + second[1], first[1] + second[0]
    angles = np.linspace(0, 2 * np.pi, 1441)
    a, b = (
        np.where(z < 0, below, above) * z
        for (below, above), z in (
            (first, np.cos(angles)),
            (second, np.cos(angles + math.acos(correlation))),
        )
    )
    return float((b - a).max()), float((a - b).max())
