from dataclasses import replace

import numpy as np
import pytest

from afdm_blocks import air, blocks, dsp
from afdm_blocks.runtime import Frames
from tests.air import bursts as support
from tests.air.bursts import place, receive
from tests.blocks import jig
from tests.fading import EVA, faded
from tests.frontends.support import split

BURST_BITS = 32 * 418


@pytest.fixture(scope="module")
def clean():
    return support.on_air(support.bursts_of(support.header(4)))


@pytest.fixture
def samples(clean):
    return clean.copy()


@pytest.mark.parametrize(("gain", "dc"), [(1, 0), (1e-12, 0), (1e12, 0), (1e-3, 0.05 - 0.02j)])
def test_gain_and_dc_change_nothing(samples, gain, dc):
    report = receive((samples * gain + dc).astype(np.complex64))
    assert (report["bursts"], report["bursts_lost"], report["bit_errors"]) == (4, 0, 0)
    assert report["snr_db"] == pytest.approx(25, abs=0.6)
    assert report["clock_offset"] == pytest.approx(20, abs=1)


@pytest.mark.parametrize(
    ("offset", "ppm", "rate"), [(-15.5, -200, 2), (15.5, 200, 2), (0.5, 0, 3), (-3, 50, 8)]
)
def test_offsets_up_to_the_limits_are_taken_off(offset, ppm, rate):
    bursts = support.bursts_of(support.header(2, replace(support.LAYOUT, qam=16)))
    path = dsp.Paths([1], [0], [0])
    samples = support.on_air(bursts, path, offset=offset, ppm=ppm, rate=rate)
    report = receive([Frames(0, samples, {"air": {"oversampling": rate}, "sample_rate": 1e6})])
    assert (report["bursts"], report["bit_errors"], report["path_count"]) == (2, 0, 1)
    assert report["carrier_offset"] == pytest.approx(offset, abs=0.01)
    assert report["carrier_offset_hz"] == pytest.approx(offset / 256 * 1e6 / rate, rel=0.01)
    assert report["clock_offset"] == pytest.approx(ppm, abs=1)


@pytest.mark.parametrize("size", [13, 3583, 20_000])
def test_chunks_of_any_size_give_the_same_frames(samples, size):
    samples = np.delete(samples, slice(place(1, 0.5), place(1, 0.8)))
    whole = support.through([Frames(0, samples)], blocks.Synchronizer())
    pieces = support.through(split(samples, size), blocks.Synchronizer())
    assert [(each.index, each.tags) for each in pieces] == [(b.index, b.tags) for b in whole]
    np.testing.assert_array_equal(jig.joined(pieces), jig.joined(whole))


def dropped(samples):
    return np.delete(samples, slice(place(1, 0.5), place(1, 0.7)))


def a_jump_in_the_index(samples):
    return [Frames(0, samples[: place(1, 0.5)]), Frames(place(1, 0.7), samples[place(1, 0.7) :])]


def a_discontinuity(samples):
    cut = place(1, 0.5)
    return [Frames(0, samples[:cut]), Frames(cut, samples[cut + 40 :], {"discontinuity": True})]


def cut_off(samples):
    return np.delete(samples, slice(place(1, 0.3), place(2) - 50))


def nans(samples):
    samples[place(1, 0.4) : place(1, 0.6)] = np.nan
    samples[place(1, 0.7) :][:3] = [np.inf, -1j * 3e38, complex(0, np.nan)]
    return samples


def no_preamble(samples):
    samples[place(1) : place(1, 0.13)] = 0
    return samples


@pytest.mark.parametrize(
    "damage", [dropped, a_jump_in_the_index, a_discontinuity, cut_off, nans, no_preamble]
)
def test_it_locks_on_the_next_burst_and_counts_the_loss(samples, damage):
    report = receive(damage(samples))
    assert (report["bursts"], report["bursts_lost"]) == (3, 1)
    assert (report["packets"], report["packets_lost"]) == (6, 2)
    assert (report["bits"], report["bit_errors"]) == (4 * BURST_BITS, BURST_BITS // 2)


@pytest.mark.parametrize("count", [1, 7, 30, 101, 544])
def test_a_few_dropped_samples_spoil_one_burst_at_most(samples, count):
    report = receive(np.delete(samples, slice(place(1, 0.6), place(1, 0.6) + count)))
    assert report["packets"] >= 6 and report["packets"] + report["packets_lost"] == 8
    assert report["bursts"] + report["bursts_lost"] == 4
    assert count < 30 or report["packets_lost"] >= 1


def test_a_burst_that_dies_away_keeps_its_first_packet(samples):
    samples[place(1, 0.6) : place(2)] = 0.05 * support.noise(place(2) - place(1, 0.6))
    report = receive(samples)
    assert (report["bursts"], report["packets"], report["packets_lost"]) == (4, 7, 1)


def test_a_lone_nan_costs_nothing(samples):
    samples[place(1, 0.5)] = np.nan
    report = receive(samples)
    assert (report["bursts"], report["bit_errors"], report["samples_invalid"]) == (4, 0, 1)


def test_bursts_before_and_after_the_samples_count(samples):
    report = receive(samples[place(0, 0.5) : place(2, 0.5)])
    assert (report["bursts"], report["bursts_lost"], report["cut_short"]) == (1, 3, True)
    assert (report["frames"], report["frames_lost"]) == (128, 96)


@pytest.mark.parametrize(("over", "lost"), [(False, 0), (True, 3)])
def test_a_stop_is_no_loss_unless_the_transmitter_fell_silent(samples, over, lost):
    block = blocks.Synchronizer()
    block.set(over=over)
    block.stopping = True
    support.through([Frames(0, samples[: place(1, 0.5)])], block)
    assert (block.report()["bursts"], block.report()["bursts_lost"]) == (1, lost)


def test_a_second_transmission_follows_on(samples):
    layout = air.Layout(n=128, prefix=20, guard=20, qam=16, burst_frames=16)
    other = support.on_air(
        support.bursts_of(support.header(1, layout, c1_index=2, total=9)), snr=40
    )
    report = receive(np.concatenate([samples, other, other]))
    assert (report["bursts"], report["frames"], report["bit_errors"]) == (6, 146, 0)


def test_a_header_of_another_version_is_named(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(air.format.header, "VERSION", 4)
        patch.setitem(air.format.header._FIELDS, 4, air.format.header._FIELDS[1])
        patch.setitem(air.format.header._UNITS, 4, 1)
        samples = support.on_air(support.bursts_of(support.header(1)))
    report = receive(samples)
    assert report["bursts"] == 0 and "version 4" in report["refusal"]


@pytest.mark.slow
def test_1e8_samples_of_noise_give_nothing():
    block, size = blocks.Synchronizer(), 10**6
    for number in range(100):
        assert not list(block.process(Frames(number * size, support.noise(size, number))))
    assert not list(block.flush())
    assert block.report()["samples"] == 10**8 and block.report()["bursts_lost"] == 0
    assert block.report()["refusal"] is None


def test_bursts_that_a_driver_sends_again_are_counted_apart(samples):
    report = receive(np.concatenate([samples, *[samples[place(1, 0.3) :]] * 3]))
    assert (report["bursts"], report["bursts_lost"], report["bursts_repeated"]) == (4, 0, 6)
    assert (report["bits"], report["ber"], report["packets"]) == (4 * BURST_BITS, 0, 8)


def test_a_burst_that_a_repeat_broke_in_on_counts_once_it_comes_whole(samples):
    twice = np.concatenate([samples[: place(2, 0.5)], samples[place(0, 0.9) :]])
    report = receive(twice)
    assert (report["bursts"], report["bursts_lost"], report["bursts_repeated"]) == (4, 0, 1)
    assert (report["bits"], report["ber"]) == (4 * BURST_BITS, 0)
    frames = support.through([Frames(0, twice)], blocks.Synchronizer())
    assert [each.index for each in frames] == sorted({each.index for each in frames})


def test_the_ber_of_what_was_heard_leaves_missed_bursts_out(samples):
    report = receive(no_preamble(samples))
    assert (report["ber"], report["ber_heard"]) == (1 / 8, 0)


@pytest.mark.parametrize(("ppm", "beyond"), [(-1000, -1000), (600, 600), (240, None)])
def test_a_clock_past_the_limit_is_named_and_followed(ppm, beyond):
    bursts = support.bursts_of(support.header(2))
    report = receive(support.on_air(bursts, dsp.Paths([1], [0], [0]), snr=20, ppm=ppm))
    assert (report["clock_beyond"], report["ber"]) == (pytest.approx(beyond, abs=5), 0)


def test_in_fading_the_spacing_of_the_bursts_names_such_a_clock():
    samples = faded(support.header(4, air.Layout()), EVA, 1000, 20, ppm=1000)
    block = blocks.Synchronizer()
    support.through([Frames(0, samples)], block)
    assert block.report()["clock_beyond"] == pytest.approx(1000, abs=150)
