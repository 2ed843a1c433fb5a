"""Settings as researchers type them, and what they are told of them."""

import numpy as np
import pytest

from afdm_blocks import dsp, sweep
from afdm_blocks.link import Link
from afdm_blocks.sweep.axes import read_axes
from tests import dense
from tests.link.emulated.test_live_settings import arrival

SMALL = {"subcarriers": 32, "frames": 64, "equalizer": "mmse"}


@pytest.mark.parametrize(
    ("name", "typed", "value"),
    [
        ("carrier", "3.5GHz", 3.5e9),
        ("spacing", " 30 kHz", 30e3),
        ("speed", "120kmh", 120),
        ("speed", "120 km/h", 120),
        ("speed", "10m/s", 36),
        ("frames", "1e4", 10_000),
        ("frames", 1e6, 10**6),
        ("ebn0", "−3 dB", -3),
        ("c1", "5/512", 5 / 512),
        ("qam", "QPSK", 4),
        ("qam", "16-QAM", 16),
        ("waveform", "AFDM", "afdm"),
        ("equalizer", "LC_BMMSE", "lc-bmmse"),
        ("gains", "Fixed", "fixed"),
        ("seed", str(2**63 - 1), 2**63 - 1),
    ],
)
def test_what_people_type_is_understood(name, typed, value):
    assert getattr(Link(**{"frames": 1, "band": 40, name: typed}).settings, name) == value
    assert name == "frames" or read_axes({name: typed})[name] == (value,)


def test_a_unit_at_the_end_of_a_range_is_for_all_of_it():
    assert read_axes({"delay_spread": "100:100:300ns,1us"})["delay_spread"] == (
        1e-7,
        2e-7,
        3e-7,
        1e-6,
    )


@pytest.mark.parametrize(
    "bad",
    [{"speed": "3GHz"}, {"frames": "1.5"}, {"c1": "1/0"}, {"qam": "bpsk"}, {"seed": "1e999999"}],
)
def test_what_cannot_be_read_is_refused_by_name(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        Link(**bad)


@pytest.mark.parametrize("name", ["esn0", "snr"])
def test_esn0_is_the_snr_of_a_symbol(name):
    result = Link(channel="awgn", qam=16, frames=400, **{name: 10}).run("inline")
    assert result.ber == pytest.approx(dense.qam_ber(16, 10), rel=0.02)
    assert Link(csi="estimated", **{name: 10}).noise_var == pytest.approx(0.1)


@pytest.mark.filterwarnings("error")
def test_a_sweep_over_esn0_gives_each_point_its_ebn0():
    results = sweep.run(**SMALL, snr=[4, 10], qam=[4, 16], workers=1)
    assert [round(point.ebn0, 2) for point in results.points] == [0.99, 6.99, -2.02, 3.98]
    (point,) = results.select(snr=10, qam=16)
    assert Link(**point.settings, frames=64).run("inline").bit_errors == point.bit_errors


def test_c1_and_c2_reach_the_frames():
    result = Link(**SMALL, c1="3/64", c2=0.001).run("inline")
    assert (result.c1, result.c2) == (3 / 64, 0.001)
    assert Link(**SMALL, c1="3/64").run("inline").evm == Link(**SMALL, c1_index=3).run("inline").evm
    off_grid = Link(**SMALL | {"frames": 2000}, c1=0.0371, ebn0=6).run("inline")
    assert off_grid.ber == pytest.approx(off_grid.predicted_ber, rel=0.05)


@pytest.mark.parametrize(
    ("settings", "k"),
    [
        ({"normalized_doppler": 2}, 7),
        ({"normalized_doppler": 2, "integer_doppler": True}, 5),
        ({"max_doppler": "15kHz", "doppler_offset": "90kHz", "controller__xi": 2}, 7),
        ({"channel": dsp.Paths([1, 1], [0, 1], [0, -3])}, 7),
    ],
)
def test_bemanis_rule_takes_the_channels_largest_doppler(settings, k):
    assert Link(**SMALL, controller="bemani", **settings).tune().tuning.waveform.c1_index == k


@pytest.mark.parametrize(
    ("channel", "deep_fades"),
    [(dsp.Paths([0.8, 0.6], [0, 1], [0.2, -0.3]), False), ("ntn-3tap", True)],
)
def test_bemanis_rule_leaves_out_a_known_offset_in_a_sweep_too(channel, deep_fades):
    given = {**SMALL, "channel": channel, "ebn0": 6, "doppler_offset": "45kHz", "workers": 1}
    ruled, fixed = (
        sweep.run(**given, **tuning, deep_fades=deep_fades).points[0]
        for tuning in ({"controller": "bemani"}, {"c1_index": 3})
    )
    assert ruled.weighted == deep_fades
    assert (ruled.bit_errors, ruled.evm) == (fixed.bit_errors, fixed.evm)


def test_esn0_and_c1_can_be_steered():
    with Link(**SMALL | {"frames": None}, batch=16, c1_index=2).start("inline") as running:
        tags = arrival(running, running.set(snr="10 dB", c1="5/64")).tags
    assert (tags["noise_var"], tags["c1"]) == (pytest.approx(0.1), 5 / 64)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"spacing": 30, "channel": "awgn"}, "spacing is 30 Hz: did you mean kHz"),
        ({"carrier": 3.5}, "carrier is 3.5 Hz"),
        ({"carrier": 3500}, "carrier is 3500 Hz"),
        ({"max_doppler": 2}, "normalized_doppler"),
        ({"carrier_offset": 0.1}, "subcarrier spacings"),
        ({"normalized_doppler": 500}, "give max_doppler"),
        ({"c1": 5}, "give c1_index"),
        ({"channel": "awgn", "gains": "fixed"}, "gains has no effect"),
        ({"normalized_doppler": 1, "speed": 3}, "speed has no effect"),
        ({"esn0": 3, "ebn0": 4}, "ebn0 has no effect"),
    ],
)
def test_a_likely_slip_gets_one_warning_in_the_link_and_the_sweep(settings, words):
    with pytest.warns(UserWarning, match=words) as caught:
        link = Link(**SMALL, **settings)
    assert link.warnings == [str(each.message) for each in caught] and len(caught) == 1
    with pytest.warns(UserWarning, match=words) as caught:
        results = sweep.run(**{"ebn0": 15, **SMALL, **settings}, workers=1)
    assert results.warnings == link.warnings and len(caught) == 1


@pytest.mark.parametrize(
    "meant", [{}, {"max_doppler": "5Hz"}, {"spacing": 10, "carrier": 12e3, "speed": 0}]
)
def test_what_is_meant_gets_none(meant):
    assert Link(**SMALL, **meant).warnings == []


@pytest.mark.parametrize(("text", "mend"), [("0:20:5", "0:5:20"), ("-10:10:2", "-10:2:10")])
def test_a_range_in_pythons_order_gets_a_warning(text, mend):
    with pytest.warns(UserWarning, match=f"did you mean {mend}"):
        read_axes({"ebn0": text})


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"controller": "fixed"}, "in fact ocdm"),
        ({"c1": 0}, "in fact ofdm"),
        ({"equalizer": "ep"}, "optimistic at low error rates"),
        ({"clip": 3}, "leaves out the effect of clip"),
        ({"prefix": 5, "seed": 3}, "a short prefix"),
        ({}, None),
        ({"c1_index": 2, "equalizer": "lc-bmmse", "ebn0": 5}, None),
    ],
)
@pytest.mark.filterwarnings("ignore:the channel needs a prefix")
def test_a_result_that_is_easily_misread_gets_a_note(settings, words):
    link = Link(**SMALL | settings)
    in_sweep = sweep.run(**{"ebn0": 15, **SMALL, **settings}, workers=1).notes
    in_sweep = [each for each in in_sweep if "few_draws" not in each]
    for notes in (link.notes(link.run("inline")), in_sweep):
        assert [words in each for each in notes] == ([True] if words else [])


def test_a_ber_that_pruning_sets_gets_a_note_with_the_prediction_of_mmse():
    given = {"subcarriers": 128, "spacing": "120kHz", "speed": 4000, "channel": "eva", "frames": 16}
    given |= {"ebn0": 15, "band": 8}
    link, full = Link(**given), Link(**given | {"equalizer": "mmse", "band": None}).run("inline")
    for notes in (link.notes(link.run("inline")), sweep.run(**given, workers=1).notes):
        (note,) = (each for each in notes if "pruning, not noise" in each)
        predicted = float(note.split("mmse is predicted ")[1].split()[0])
        assert abs(np.log(predicted / full.predicted_ber)) < 0.3
