from dataclasses import fields

import numpy as np
import pytest

from afdm_blocks import sweep
from afdm_blocks.link import Link, Settings
from afdm_blocks.sweep.axes import read_axes
from afdm_blocks.sweep.parameter_grid import expand
from tests.known import CHANNELS
from tests.sweep.support import CHANNEL


@pytest.mark.parametrize(
    ("name", "given", "values"),
    [
        ("ebn0", "0:2:5", (0, 2, 4)),
        ("ebn0", "-10:5:-5", (-10, -5)),
        ("ebn0", "4:-2:0, 7, 2", (4, 2, 0, 7)),
        ("ebn0", "0:0.1:0.3", (0, 0.1, 0.2, 0.3)),
        ("ebn0", np.arange(2), (0, 1)),
        ("band", range(8, 13, 4), (8, 12)),
        ("seed", str(2**63 - 1), (2**63 - 1,)),
        ("clip", "none,3", (None, 3)),
        ("widths", "4,7,3", ((4, 7, 3),)),
        ("widths", "4,7/1,2", ((4, 7), (1, 2))),
        ("widths", [4, 7], ((4, 7),)),
        ("channel", "AWGN,rayleigh,awgn", ("awgn", "rayleigh")),
    ],
)
def test_values(name, given, values):
    assert read_axes({name: given})[name] == values


def test_every_setting_of_the_link_is_an_axis():
    assert set(read_axes({})) == {each.name for each in fields(Settings)} - {"frames", "batch"}


def test_ebn0_is_the_axis_where_there_is_no_other():
    assert len(read_axes({"band": 8})["ebn0"]) == 11
    assert read_axes({"band": "8,12"})["ebn0"] == (15,)


def test_a_file_name_may_hold_a_comma(tmp_path):
    (file := tmp_path / "a,b.csv").write_text(CHANNEL)
    assert read_axes({"channel": str(file)})["channel"] == (str(file),)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"ebn0": "0:20"}, "START:STEP:STOP"),
        ({"ebn0": "0:0:20"}, "never reaches"),
        ({"ebn0": "20:2:0"}, "never reaches"),
        ({"ebn0": "0:1e-9:20"}, "over 2000 values"),
        ({"ebn0": "0:1e-999999:1e999999"}, "where a number should be"),
        ({"ebn0": "1,,2"}, "where a number should be"),
        ({"ebn0": "nan"}, "where a number should be"),
        ({"ebn0": [float("nan")]}, "finite"),
        ({"ebn0": []}, "from 1 to 2000"),
        ({"ebn0": "0,400"}, "from -50 to 300"),
        ({"ebn0": "1:1:50", "seed": "1:1:50"}, "2500 points"),
        ({"band": "8.5"}, "whole numbers"),
        ({"band": "16,2"}, "need a band of 6"),
        ({"hold": 2**21}, "hold"),
        ({"waveform": "afdm,gfdm"}, "gfdm"),
        ({"channel": 5}, "cannot be 5"),
        ({"frame": 5}, "no setting 'frame'"),
        ({"frames": 5, "max_frames": 9}, "fixes the count"),
        ({"esn0": 5, "ebn0": "1,2"}, "not by both"),
        ({"stop_on": "evm"}, "ber, fer"),
        ({"spacing": "30ns"}, "30kHz"),
        ({"equalizer": "one-tap"}, "needs the ofdm waveform"),
        ({"waveform": "ofdm", "c1_index": 3}, "no c1"),
        ({"equalizer": "mmse", "band": "8,16"}, "band has no effect"),
        ({"max_doppler": 100, "speed": "3,500"}, "speed has no effect"),
        ({"channel": "awgn", "gains": "fixed,rayleigh"}, "gains has no effect"),
        ({"channel": "awgn", "speed": -1}, "speed"),
        ({"equalizer": "ep", "semi_analytic": True}, "not linear"),
        ({"clip": 3, "semi_analytic": True}, "effect of clip"),
        ({"prefix": 2, "semi_analytic": True}, "short prefix"),
        ({"max_frames": 0}, "max_frames"),
        ({"precision": 10}, "precision"),
        ({"workers": 0}, "workers"),
        ({"batch": 0}, "batch"),
        ({"workers": 2, "scheduler": "inproc://unused"}, "either"),
    ],
)
def test_refusals_come_before_any_file(arguments, words, tmp_path):
    with pytest.raises(ValueError, match=words) as refusal:
        sweep.run(out=tmp_path / "out", **arguments)
    assert "\n" not in str(refusal.value)
    assert not (tmp_path / "out").exists()


def curves(*names, **given):
    grid = expand(read_axes({"ebn0": 10, **given}), semi_analytic=False)
    return [tuple(case.values[name] for name in names) for case in grid.cases], grid.notes


def test_one_tap_is_left_out_beside_afdm_with_a_note():
    found, notes = curves("waveform", "equalizer", waveform="afdm,ofdm", equalizer="mmse,one-tap")
    assert found == [("afdm", "mmse"), ("ofdm", "mmse"), ("ofdm", "one-tap")]
    assert notes == ["Left out: the one-tap equalizer needs the ofdm waveform, not afdm."]


@pytest.mark.slow
def test_a_setting_applies_only_where_it_means_something():
    found, _ = curves("waveform", "c1_index", "controller", waveform="afdm,ofdm", c1_index="1,2")
    assert found == [("afdm", 1, "fixed"), ("afdm", 2, "fixed"), ("ofdm", None, "fixed")]
    found, _ = curves("constellation", "csi", constellation="qpsk,8psk", csi="perfect,estimated")
    assert found == [("qpsk", "perfect"), ("qpsk", "estimated"), ("8psk", "perfect")]
    found, _ = curves("equalizer", "band", equalizer="lc-bmmse,mmse", band="8,16")
    assert found == [("lc-bmmse", 8), ("lc-bmmse", 16), ("mmse", None)]
    found, _ = curves("channel", "speed", channel="awgn,rayleigh", speed="3,30")
    assert found == [("awgn", 500), ("rayleigh", 3), ("rayleigh", 30)]


def test_a_file_channel_keeps_the_hold_that_its_search_is_judged_on(tmp_path):
    given = {
        "channel": CHANNELS["shared-delay"].write(tmp_path),
        "subcarriers": 64,
        "band": 10,
        "ebn0": 15,
    }
    points = sweep.run(**given, hold=[1, 5000], max_frames=600, workers=1).points
    counts = [Link(**given, hold=each, frames=600).run("inline").bit_errors for each in (1, 5000)]
    assert [point.bit_errors for point in points] == counts
    assert counts[0] != counts[1]


def test_a_band_that_the_link_does_not_use_is_no_axis():
    given = {"waveform": "ofdm", "equalizer": "mmse", "controller": "hs-jcps"}
    with pytest.warns(UserWarning, match="band has no effect"):
        assert curves("band", band="4,16", **given)[0] == [(None,)]
    with pytest.warns(UserWarning, match="band has no effect"):
        Link(band=4, **given)


def test_select_takes_values_as_run_does():
    given = {"subcarriers": 32, "max_frames": 2, "workers": 1}
    results = sweep.run(widths=[(1, 1, 1), (0, 0, 0)], channel="NTN-3tap", **given)
    for widths in ((1, 1, 1), [1, 1, 1], np.ones(3, int), "1,1,1"):
        assert results.select(widths=widths, channel="NTN-3tap") == results.points[:1]
