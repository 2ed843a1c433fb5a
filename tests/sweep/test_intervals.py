"""Coverage over many seeds, with the stopping rule in the loop and a model in place of the link."""

from functools import cache

import numpy as np
import pytest
from scipy import special

from afdm_blocks.sweep.axes import read_axes
from afdm_blocks.sweep.count_records import Counts
from afdm_blocks.sweep.intervals import Sampling, interval
from afdm_blocks.sweep.parameter_grid import expand
from afdm_blocks.sweep.point_accumulator import Goal, Tally
from tests.sweep.support import awgn_ber, rayleigh_ber, share_holding

BITS = 512
SEEDS = 400


@cache
def case(channel):
    return expand(read_axes({"channel": channel, "ebn0": 0}), False).cases[0]


def jobs(case, rates, rng):
    errors = rng.binomial(BITS * case.unit, rates).tolist()
    units = case.job_frames // case.unit
    for start in range(0, len(rates), units):
        part = slice(start, start + units)
        frames = len(errors[part]) * case.unit
        yield Counts(
            start * case.unit,
            frames,
            BITS,
            {"errors": errors[part], "predicted": rates[part].tolist()},
        )


def stopped(case, rates, rng, precision, semi_analytic=False):
    goal = Goal(len(rates) * case.unit, precision, semi_analytic)
    return Tally(case, goal, jobs(case, rates, rng)).point()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("branches", "ebn0", "draws", "precision", "most", "semi_analytic"),
    [
        (1, 0, 1000, 0.1, 0.985, False),
        (1, 10, 1000, 0.3, 0.985, False),
        (1, 30, 1000, 0, 0.99, False),
        (1, 20, 60, 0.1, 0.99, False),
        (3, 15, 1000, 0, 0.99, False),
        (3, 10, 8, 0.1, 1, False),
        (3, 10, 1000, 0.5, 0.99, True),
        (3, 20, 1000, 0, 0.99, True),
    ],
)
def test_coverage_under_fading(branches, ebn0, draws, precision, most, semi_analytic):
    rng = np.random.default_rng(ebn0)
    powers = rng.gamma(branches, 1 / branches, (SEEDS, draws))
    rates = special.ndtr(-np.sqrt(2 * 10 ** (ebn0 / 10) * powers))
    points = [stopped(case("rayleigh"), each, rng, precision, semi_analytic) for each in rates]
    assert 0.93 <= share_holding(points, rayleigh_ber(ebn0, branches)) <= most


@pytest.mark.parametrize("ebn0", [9, 11])
def test_coverage_in_noise_alone(ebn0):
    rng, rates = np.random.default_rng(ebn0), np.full(1000, awgn_ber(ebn0))
    points = [stopped(case("awgn"), rates, rng, 0.15) for _ in range(SEEDS)]
    assert 0.93 <= share_holding(points, rates[0]) <= 0.98
    assert {point.stop for point in points} == {"precision" if ebn0 == 9 else "cap"}


@pytest.mark.parametrize("period", [np.inf, 3.3, 700])
def test_coverage_on_a_stream_whose_ber_is_steady_or_drifts(period):
    rng, bits, held = np.random.default_rng(0), np.full(1000, 16384), 0
    for phase in rng.random(SEEDS):
        swing = np.sin(2 * np.pi * (np.arange(1000) / period + phase)) if period < np.inf else 0
        errors = rng.binomial(bits, 1e-4 * (1 + swing))
        _, low, high = interval(errors, bits, Sampling.STREAM)
        held += low <= 1e-4 <= high
    assert held / SEEDS >= 0.94


@pytest.mark.parametrize("sampling", Sampling)
def test_no_errors_give_a_bound(sampling):
    ber, low, high = interval(np.zeros(100), np.full(100, 1000), sampling)
    assert (ber, low) == (None, 0)
    assert high == pytest.approx(3.69e-5 if sampling is Sampling.BITS else 0.0181, rel=0.01)


@pytest.mark.parametrize("sampling", Sampling)
@pytest.mark.parametrize("errors", [[1], [1, 0], [8, 8, 8], [16, 16], [0, 16, 0], [3] * 40])
def test_odd_counts_still_give_an_interval(sampling, errors):
    ber, low, high = interval(np.array(errors), np.full(len(errors), 16), sampling)
    assert 0 <= low <= ber <= high <= 1
    assert low < high


def test_the_order_of_arrival_changes_nothing():
    rng = np.random.default_rng(0)
    done = list(jobs(case("rayleigh"), rng.exponential(0.01, 2000), rng))
    goal = Goal(64_000, 0.1, False)
    expected = Tally(case("rayleigh"), goal, done).point()
    assert expected.stop == "precision"
    assert 128 < expected.draws < 2000
    for _ in range(5):
        tally = Tally(case("rayleigh"), goal)
        for number in rng.permutation(len(done)):
            tally.add(done[number])
        assert tally.point() == expected


def test_few_draws_widen_the_interval_as_students_t_does():
    errors = np.array([100_000, 101_000, 99_000, 100_000])
    ber, low, _ = interval(errors, np.full(4, 10**7), Sampling.DRAWS)
    assert (ber - low) * 1e7 == pytest.approx(3.182 * errors.std(ddof=1) / 2, rel=0.01)


def test_precision_is_not_judged_on_fewer_than_128_draws():
    rng = np.random.default_rng(0)
    point = stopped(case("rayleigh"), np.full(1000, 0.1), rng, precision=0.5)
    assert (point.stop, point.draws) == ("precision", 128)
