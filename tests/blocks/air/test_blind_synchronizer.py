import functools
import json

import numpy as np
import pytest

from afdm_blocks import air, blocks, dsp, testing
from afdm_blocks.air.acquisition.blind import acquirer, band_search
from afdm_blocks.air.acquisition.blind.band_search import HOP
from afdm_blocks.blocks.air.blind_synchronizer import BlindSynchronizer
from afdm_blocks.runtime import Frames
from tests.air import bursts as support
from tests.air.bursts import noise, through

FLAT = dsp.Paths([1.0], [0], [0.0])


@functools.cache
def bursts(count=3, frames=32, stream=support.SEED):
    return support.bursts_of(support.header(count, air.Layout(burst_frames=frames), stream=stream))


def recorded(period, offset, sent=None, **channel):
    """`offset` is in cycles a symbol."""
    return support.on_air(sent or bursts(), rate=period, offset=256 * offset, **channel)


def receive(samples, finder=None, **tags):
    finder, estimator = finder or BlindSynchronizer(), blocks.ChannelEstimator()
    given = [Frames(0, samples.astype(np.complex64), tags)]
    through(given, finder, estimator)
    return finder.report() | estimator.report()


@pytest.mark.parametrize(
    ("period", "offset", "mirrored", "snr"),
    [
        (1.52, 0.0, True, 25),
        (2.0, 0.066, False, 25),
        (2.0, 0.2, True, 1),
        (3.217, -0.8, False, 3),
        (3.217, 1.6, True, 25),  # Across the edge of the band
        (4.0, 1.0, False, 25),  # Its roll-off lies where a centred signal would
        (2.0, 0.99, False, 25),
        (13.9, 4.4, True, 10),
        (47.3, -11.0, False, 10),
    ],
)
def test_it_finds_a_signal_through_three_paths_and_loses_no_snr(period, offset, mirrored, snr):
    sent = bursts(3 if period < 10 else 1)
    samples = recorded(period, offset, sent, snr=snr, ppm=0)
    report = receive(samples.conj() if mirrored else samples)
    assert (report["bursts"], report["bursts_lost"], report["mirrored"]) == (len(sent), 0, mirrored)
    assert report["samples_per_symbol"] == pytest.approx(period, rel=1e-4)
    assert report["carrier_offset"] == pytest.approx(256 * offset, abs=0.3)
    assert report["snr_db"] == pytest.approx(snr, abs=1.5)


@pytest.mark.parametrize("start", [0, HOP - 9000, HOP - 1500, HOP - 100, 3 * HOP + 5])
def test_one_short_burst_is_found_wherever_it_falls(start):
    burst, samples = recorded(2.6, 0.4, bursts(1, 16), snr=60), 0.7 * noise(start + 2 * HOP)
    samples[start : start + len(burst)] += burst
    assert receive(samples)["bursts"] == 1


def test_it_is_found_beside_a_far_stronger_neighbour_and_a_carrier():
    samples = recorded(6.1, -1.5, snr=15)
    inside = np.abs(np.fft.fftfreq(len(samples)) - 0.15) < 0.12
    samples += np.fft.ifft(np.fft.fft(noise(len(samples), 3)) * inside) * 60
    samples += 30 * np.exp(0.8j * np.pi * np.arange(len(samples))) + 20
    report = receive(samples)
    assert (report["bursts"], report["snr_db"]) == (3, pytest.approx(15, abs=1.5))


@pytest.mark.parametrize("ppm", [400, 1000, -2600])
def test_a_clock_that_headers_survive_and_frames_do_not_is_corrected(ppm):
    report = receive(recorded(2, 0, bursts(2, 128), ppm=ppm))
    assert (report["bursts"], report["snr_db"]) == (2, pytest.approx(25, abs=1.5))
    assert 1e6 * (report["samples_per_symbol"] / 2 - 1) + report["clock_offset"] + (
        report["clock_correction"] or 0
    ) == pytest.approx(ppm, abs=15)


def test_a_carrier_that_drifts_out_of_reach_is_followed():
    samples = recorded(2, 0, bursts(12), paths=FLAT)
    steps = np.arange(len(samples)) // (support.place(1) - support.place(0))
    samples *= np.exp(1j * np.pi * np.cumsum(np.minimum(0.05 * steps, 0.1)))
    alone = receive(samples, blocks.Synchronizer())["bursts"]
    assert alone == 2 and receive(samples)["bursts"] == 12


def test_once_it_has_heard_a_signal_it_does_not_go_over_to_another():
    ours, other = recorded(4, 0, bursts(1)), recorded(4, 1.7, bursts(5, stream=5))
    assert receive(np.concatenate([ours, other]), BlindSynchronizer(4))["bursts"] == 1
    assert receive(other, BlindSynchronizer(4))["bursts"] == 5


def test_a_signal_that_needs_no_search_gets_none_and_the_same_frames(monkeypatch):
    for name in ("DownConverter", "SpectrumScan"):
        monkeypatch.setattr(acquirer, name, None)
    given = [Frames(0, recorded(2, 0.01, bursts(8)), {"sample_rate": 7.68e6})]
    found, plain = through(given, BlindSynchronizer()), through(given, blocks.Synchronizer())
    assert len(found) == 8
    for one, other in zip(found, plain, strict=True):
        assert one.tags == {**other.tags, "clock_correction": 0}
        assert np.array_equal(one.data, other.data)


def test_a_search_holds_a_bounded_history_and_rests_on_a_band_that_stays_the_same(monkeypatch):
    looks, transform = [], band_search.transform
    monkeypatch.setattr(band_search, "transform", lambda x: looks.append(1) or transform(x))
    monkeypatch.setattr(acquirer, "HISTORY", 4 * HOP)
    finder = BlindSynchronizer()
    through([Frames(0, np.convolve(noise(24 * HOP), [1, 1]).astype("c8"))], finder, flush=False)
    assert 0 < len(looks) < 12
    assert sum(map(len, finder._acquirer._history._chunks)) < 5 * HOP


def test_a_live_search_keeps_to_its_share_of_the_time(monkeypatch):
    looks, survey = [], acquirer.SpectrumScan
    monkeypatch.setattr(acquirer, "SpectrumScan", lambda x: looks.append(1) or survey(x))
    monkeypatch.setattr(acquirer, "_CREDIT", 1e-4)
    given = [Frames(0, noise(4 * HOP), {"sample_rate": 1e12})]
    through(given, BlindSynchronizer(live=True), flush=False)
    assert len(looks) == 1
    through(given, BlindSynchronizer(), flush=False)
    assert len(looks) == 5


def test_it_keeps_the_contract_and_counts_invalid_samples_once():
    samples = recorded(2.3, 0.3, bursts(4)).conj()
    samples[[9000, 70_000, 90_000]] = np.nan
    report = testing.check_block(BlindSynchronizer, Frames(0, samples), tolerance=1e-4).report
    assert (report["bursts"], report["samples_invalid"]) == (4, 3)


def test_the_spot_is_kept_over_a_gap_and_when_the_rate_is_told_late():
    samples, finder = recorded(3, 0.5), BlindSynchronizer()
    cut, resume = 3 * support.place(1, 0.5) // 2, 3 * support.place(1, 0.6) // 2
    pieces = [(0, 5000, {}), (5000, cut, {"sample_rate": 3e6}), (resume, None, {})]
    frames = through([Frames(a, samples[a:b], tags) for a, b, tags in pieces], finder)
    assert [each.tags["header"]["sequence"] for each in frames] == [0, 2]
    assert frames[-1].tags["symbol_rate"] == 1e6


def test_when_bursts_stop_it_says_what_is_left():
    finder, ours = BlindSynchronizer(), recorded(2, 0)
    through([Frames(0, ours)], finder, flush=False)
    assert finder.report()["recent_impression"] is None
    through([Frames(len(ours), 0.1 * noise(16 * HOP))], finder, flush=False)
    assert finder.report()["recent_impression"]["kind"] == "noise"


def test_the_seeker_takes_no_name_of_the_acquirer_by_accident():
    hooks = {"feed", "finish", "period", "_append", "_begin", "_read_preamble", "_carrier_moved"}
    shared = vars(acquirer.BlindAcquirer).keys() & {*vars(air.Acquirer), *vars(air.Acquirer(2))}
    assert {name for name in shared if not name.startswith("__")} <= hooks


def junk(rng):
    count = int(rng.choice([1, 2047, 2048, 2100, 5000, 20_000]))
    times, samples = np.arange(count), noise(count, rng.integers(99)) * rng.choice([0, 1e-3, 1])
    for _ in range(rng.integers(4)):
        steps = noise(count, 1)[times // rng.choice([1, 2, 7, 300, count])]
        on = times % rng.integers(1, 2 * count + 1) < rng.choice([1, count / 3, count])
        samples = samples + on * steps * np.exp(1j * np.pi * rng.choice([0, 1, 0.001, 0.4]) * times)
    samples = (samples.real if rng.random() < 0.3 else samples) * rng.choice([1e-30, 1, 1e28])
    samples[rng.integers(count)] = rng.choice([0, np.nan, np.inf, 1e29])
    return samples.astype(np.complex64)


@pytest.mark.filterwarnings("error")
def test_junk_gives_no_burst_no_error_and_plain_numbers():
    for seed in range(30):
        report = receive(junk(np.random.default_rng(seed)), sample_rate=8e6)
        assert report["bursts"] == 0 and json.dumps(report, allow_nan=False)
