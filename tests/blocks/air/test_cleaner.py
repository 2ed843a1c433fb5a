"""The cleaner, against the samples as they were before the fault was added."""

import functools
import itertools

import numpy as np
import pytest

from afdm_blocks import air, dsp
from afdm_blocks.air.format.pulse import shaped
from afdm_blocks.blocks.air.cleaner import Cleaner
from afdm_blocks.runtime import Frames
from tests.air import bursts as support
from tests.blocks import jig

WINDOW = 2**14


@functools.cache
def signal():
    """Of unit power, at 40 dB."""
    bursts = support.bursts_of(support.header(2, air.Layout()))
    return support.on_air(bursts, dsp.Paths([1], [0], [0]), 40)


def tone(db, frequency, drift=0.0):
    times = np.arange(len(signal()))
    return 10 ** (db / 20) * np.exp(2j * np.pi * (frequency + drift / 2 * times) * times)


def impulses():
    spikes = np.zeros(len(signal()))
    spikes[np.arange(1000, len(spikes) - 1000, 4093)[:, None] + [0, 1]] = 40, -20
    return spikes


def imbalanced(samples, db, degrees):
    gain, angle = 10 ** (db / 20), np.radians(degrees)
    return samples.real + 1j * gain * (samples.imag * np.cos(angle) - samples.real * np.sin(angle))


def clean(samples, look_ahead=True, cuts=(), **tags):
    samples, block = samples.astype("c8"), Cleaner(look_ahead)
    edges = [0, *cuts, len(samples)]
    batches = [Frames(a, samples[a:b], tags) for a, b in itertools.pairwise(edges)]
    return jig.joined(support.through(batches, block)), block.report()


def error_db(samples, start=0):
    return 10 * np.log10(np.mean(np.abs(samples - signal())[start:] ** 2))


def narrow(period, layout):
    symbols = jig.joined(support.bursts_of(support.header(60, layout))).ravel()
    return shaped(symbols, -100, 1 / period, range(min(period * len(symbols), 20 * WINDOW)))


SHORT = air.Layout(n=64, prefix=16, guard=16, burst_frames=16)


@pytest.mark.parametrize(
    "make",
    [
        signal,
        lambda: signal() + 0.5,
        lambda: signal().real,
        lambda: signal() * (np.arange(len(signal())) // 9000 % 2),
        lambda: np.where(np.arange(len(signal())) % 30_000 == 77, np.nan, signal()),
        lambda: np.zeros(40_000),
        lambda: narrow(2, SHORT),
        lambda: narrow(100, SHORT),
        lambda: narrow(600, SHORT),
    ],
    ids=["plain", "DC", "real", "keyed", "NaN", "zeros", "short bursts", "narrow", "slow chirp"],
)
def test_samples_without_a_fault_pass_bit_for_bit(make):
    samples = make().astype("c8")
    out, report = clean(samples)
    assert out.tobytes() == samples.tobytes()
    assert (report["tones"], report["impulses"], report["iq_gain_db"]) == ([], 0, None)
    assert report["echoes"] is None


@pytest.mark.parametrize(
    "tones",
    [
        [(20, 0.065)],
        [(50, -0.4)],
        [(-22, 0.01)],
        [(7, 0.065), (5, 0.0654), (3, -0.1)],
        [(0, 0.0), (-10, 0.0003)],
        [(20, 0.065, 1e-8)],
    ],
    ids=["strong", "very strong", "weak", "three", "DC and LO leakage", "drifting"],
)
def test_tones_are_removed_from_the_first_sample_and_reported(tones):
    out, report = clean(signal() + sum(tone(*each) for each in tones), sample_rate=1e6)
    assert error_db(out) < -32
    for found, (db, frequency, *drift) in zip(report["tones"], tones, strict=True):
        latest = frequency + sum(drift) * len(out)
        assert found["frequency_hz"] == pytest.approx(1e6 * latest, abs=5)
        assert found["level_dbfs"] == pytest.approx(db, abs=1)


def test_a_tone_with_phase_noise_is_followed_as_one():
    walk = np.cumsum(np.random.default_rng(0).normal(0, 2e-3, len(signal())))
    out, report = clean(signal() + tone(20, 0.1) * np.exp(1j * walk))
    assert error_db(out) < 20 - 20 and len(report["tones"]) == 1


def test_a_tone_that_stops_is_let_go():
    out, _ = clean(signal() + tone(10, 0.1) * (np.arange(len(signal())) < 50_000))
    assert np.array_equal(out[51_000:], signal()[51_000:])


def test_real_samples_stay_real_without_their_tone():
    out, _ = clean((signal() + tone(10, 0.1)).real)
    assert not out.imag.any() and np.mean((out.real - signal().real) ** 2) < 1e-3


def test_impulses_alone_are_blanked():
    out, report = clean(signal() + impulses())
    changed, hit = out != signal(), impulses() != 0
    assert changed[hit].all() and not out[changed].any() and changed.sum() < 1.1 * hit.sum()
    assert (report["samples_blanked"], report["impulses"]) == (changed.sum(), hit.sum() / 2)


def test_an_imbalance_is_measured_and_corrected_beside_a_dc_offset():
    out, report = clean(imbalanced(signal(), 1.5, 8) + 0.3)
    assert report["iq_gain_db"] == pytest.approx(1.5, abs=0.05)
    assert report["iq_phase_deg"] == pytest.approx(8, abs=0.4)
    assert error_db(out - out.mean() + signal().mean(), 2 * WINDOW) < -38


@pytest.mark.parametrize("look_ahead", [True, False])
def test_the_cuts_of_the_stream_change_nothing(look_ahead):
    faulty = imbalanced(signal() + tone(10, 0.1, 1e-9) + impulses(), -1, 5)
    cuts = np.unique([1, 1001, WINDOW, *np.random.default_rng(0).integers(2, len(faulty), 150)])
    (whole, report), (cut, same) = clean(faulty, look_ahead), clean(faulty, look_ahead, cuts)
    assert whole.tobytes() == cut.tobytes() and report == same
    assert error_db(whole, 3 * WINDOW) < -17


def test_a_live_stream_is_not_held_back():
    block, faulty = Cleaner(), (signal() + tone(10, 0.1)).astype("c8")
    for start in range(0, 60_000, 5003):
        (out,) = block.process(Frames(start, faulty[start : start + 5003]))
        assert (out.index, len(out)) == (start, 5003)


def test_a_gap_keeps_its_place_and_the_tone_is_found_again():
    faulty = (signal() + tone(10, 0.1234)).astype("c8")
    batches = [
        Frames(0, faulty[:40_000]),
        Frames(40_777, faulty[40_777:90_000]),
        Frames(90_000, faulty[90_003:], {"discontinuity": True}),
    ]
    out = support.through(batches, Cleaner(look_ahead=True))
    assert [f.index for f in out if f.tags.get("discontinuity")] == [90_000]
    assert {0, 40_777, 90_000} <= {f.index for f in out}
    expected = np.delete(signal(), [*range(40_000, 40_777), *range(90_000, 90_003)])
    assert np.mean(np.abs(np.concatenate([f.data for f in out]) - expected) ** 2) < 1e-3


def test_clipping_under_a_tone_is_still_reported():
    faulty = (signal() + tone(20, 0.1234)).astype("c8").view("f4").clip(-9, 9).view("c8")
    assert clean(faulty)[1]["clipped_share"] > 0.3


@pytest.mark.parametrize("look_ahead", [True, False])
@pytest.mark.parametrize("bins", [0.1, -0.2, 0.4])
def test_a_tone_within_a_bin_of_0_hz_is_not_taken_for_a_dc_offset(bins, look_ahead):
    out, report = clean(signal() + tone(-10, bins / WINDOW), look_ahead)
    assert error_db(out, 4 * WINDOW) < -35
    (found,) = report["tones"]
    assert found["frequency"] * WINDOW == pytest.approx(bins, abs=0.01)


def test_hum_on_one_rail_in_the_quiet_is_no_imbalance():
    times = np.arange(6 * WINDOW)
    hum = 5 * np.sin(2 * np.pi * 0.1 * times / WINDOW)
    assert clean(support.noise(len(times)) + hum)[1]["iq_gain_db"] is None
