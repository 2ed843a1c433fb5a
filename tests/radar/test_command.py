"""`afdm sense`, its warnings, its live page and its flowgraph script."""

import contextlib
import json
import os
import re
import threading
from pathlib import Path

import numpy as np
import pytest

from afdm_blocks import scope
from afdm_blocks.radar import Radar
from afdm_blocks.runtime import RunError
from tests.cli.conftest import afdm  # noqa: F401
from tests.flowgraphs.test_scripts import output
from tests.radar.scenes import METRES, MPS, RATE, M, Samples, echo_of, frames, near, noise, sense
from tests.scope.test_page import expect, plotted, reading, tab  # noqa: F401

TARGET = (10.3, 7.25, 40)


@pytest.fixture
def command(afdm, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    sent = frames(3)
    sent.astype(np.complex64).tofile("x.cf32")
    echo_of(sent, TARGET).astype(np.complex64).tofile("y.cf32")
    return lambda flags: afdm("sense", "--placement=inline", *flags.split())


FILES = "--reference x.cf32 --echo y.cf32 --rate 3.84M --carrier 9GHz"


def test_json_from_two_recordings(command):
    code, out, err = command(f"{FILES} --interval {M} --max-range 0.9km --max-speed 720km/h --json")
    found = json.loads(out)["detections"]
    assert (code, err, [each.pop("interval") for each in found]) == (0, "", [0, 1, 2])
    expected = {"range_m": 10.3 * METRES, "speed_mps": 7.25 * MPS, "snr_db": 40}
    expected |= {"delay_s": 10.3 / RATE, "doppler_hz": 7.25 * RATE / M}
    assert found == [pytest.approx(expected, rel=0.02)] * 3 and expected["speed_mps"] < 0


def test_the_table_of_an_emulated_scene(command):
    code, out, _ = command("--target 300,-20,70dB --target .7km,360km/h,1m2 --intervals 1")
    assert code == 0 and "39 m, 13.9 m/s" in out and "Unambiguous  179,875.5 m" in out
    rows = re.findall(r"interval 0 +(\S+) m +(\S+) m/s", out)
    assert np.array(rows, float) == pytest.approx(np.array([[300, -20], [700, 100]]), abs=1)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--reference x.cf32", "both a reference and an echo"),
        ("--reference x.cf32 --echo y.cf32 --carrier 1e9", "give --rate"),
        ("--reference x.cf32 --echo y.cf32 --rate 1e6", "give --carrier"),
        ("--reference x.cf32?rate=1M --echo y.cf32?rate=2M", "reference 1000000 Hz, the echo 2"),
        (f"{FILES} --interval 20000", "13,824 samples, under one interval"),
        ("--max-range 1e6", "over the limit of 4,096"),
        ("--max-range 1e5 --max-speed 3e4", "cells, over the limit of 4,194,304"),
        ("--reference -?channel=0 --echo -?channel=1", "cannot share -"),
        ("--reference ipc://a --echo ipc://a?idle=1", "cannot share ipc://a"),
        ("--max-range 1m2", "has '1m2' where a number should be"),
        ("--replicas 0", "replicas must be"),
        ("--pfa 0.5", "pfa must be"),
        ("--target 300,20", "write it like"),
        ("--target 0,20,1m2", "a range above 0"),
        ("--target-estimator music", "cancellation, division"),
        ("--target-estimator division --interval 1000", "frames of 288 samples"),
        ("--plot map.txt", "--plot takes"),
    ],
)
def test_mistakes_are_refused_in_one_line(command, flags, words):
    code, out, err = command(flags)
    assert (code, out, err.count("\n")) == (2, "", 1) and words in err


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (FILES.replace("y.cf32", "y.cf32?samples=10000"), "13,824 samples and the echo 10,000"),
        ("--interval 64 --max-range 3000", "past the unambiguous range of 2498.27 m"),
        ("--interval 64 --max-speed 40000", "past the unambiguous speed of 31977.9 m/s"),
        ("--target 1320,0,30", "just outside the search"),
        ("--reference x.cf32?freq=1G --echo y.cf32?freq=2G --rate 1M", "tuned to 1000000000 and 2"),
        (f"{FILES} --clutter 30", "clutter has no effect"),
        (f"{FILES} --carrier 1e6", "moves 1.09e+03 m in an interval"),
    ],
)
def test_doubtful_runs_are_warned_of(command, flags, words):
    code, out, _ = command(f"{flags} --json")
    assert code == 0 and words in " ".join(json.loads(out)["warnings"])


def test_a_reference_that_repeats_sets_the_unambiguous_range():
    sent = np.tile(noise(24), 2 * M // 24)
    sensed = sense(sent, echo_of(sent, (3, 2, 30)))
    assert sensed.unambiguous_range_m == pytest.approx(24 * METRES)
    assert "past the unambiguous range" in sensed.warnings[0]


@pytest.mark.parametrize("chirps", [1, 4])
def test_one_chirp_cannot_tell_range_from_speed(chirps):
    sent = np.tile(
        np.exp(0.8j * np.pi * chirps / M * (np.arange(M // chirps) - M / chirps / 2) ** 2), chirps
    )
    warned = " ".join(sense(sent, echo_of(sent, (3, 1, 30)), max_speed=20).warnings)
    assert ("cannot be told apart" in warned) == (chirps == 1)


def test_a_tone_gives_a_speed():
    sent = np.ones(3 * M)
    sensed = sense(sent, echo_of(sent, (3, 7.25, 40)))
    assert [each["speed_mps"] / MPS for each in sensed.detections] == pytest.approx(
        [7.25] * 3, abs=0.05
    )
    assert sensed.range_resolution_m > sensed.grid.max_range


def test_pulses_set_the_unambiguous_speed():
    sent = noise(M) * (np.arange(M) % 576 < 64)
    sensed = sense(sent, echo_of(sent, (3, 2, 30)))
    assert sensed.unambiguous_speed_mps == pytest.approx(-4 * MPS)
    assert "past the unambiguous speed" in sensed.warnings[0]


def test_a_gap_costs_only_its_interval_and_invalid_samples_are_counted():
    sent = frames(4)
    echo = echo_of(sent, TARGET)
    echo[100] = np.nan
    sensed = sense(sent, Samples(echo, lost=range(M + 50, M + 90)))
    assert [each["interval"] for each in sensed.detections] == [0, 2, 3]
    assert len(near(sensed, TARGET, 0.02)) == 3 and "1 samples were NaN" in sensed.warnings[0]


@pytest.mark.parametrize("offset", [300, -1000])
def test_inputs_that_are_not_aligned_are_warned_of(offset):
    sent = frames(2)
    (warning,) = sense(sent, echo_of(sent, (offset, 0, 30))).warnings
    assert f"at a delay of {offset:,} samples" in warning
    assert not sense(sent, echo_of(sent, (offset, 0, 30), (5, 0, 30))).warnings


@pytest.mark.filterwarnings("ignore")
def test_two_pipes_of_different_lengths(command):
    def fed(echo_bytes):
        for name, size in (("x", None), ("y", echo_bytes)):
            fifo, data = Path(f"{name}{echo_bytes}"), Path(f"{name}.cf32").read_bytes()[:size]
            os.mkfifo(fifo)
            threading.Thread(target=write, args=(fifo, data), daemon=True).start()
        return command(FILES.replace(".cf32", f"{echo_bytes}?datatype=cf32_le") + " --json")

    def write(fifo, data):
        with contextlib.suppress(BrokenPipeError):
            fifo.write_bytes(data)

    code, out, err = fed(8 * 2 * M)
    assert (code, json.loads(out)["found"]) == (0, 2) and "the echo 9,216" in err
    code, out, err = fed(800)
    assert code == 1 and "no whole interval" in err


def test_a_gap_of_unknown_length_is_warned_of():
    class Overflowing(Samples):
        def report(self):
            return {"discontinuities": 1}

    assert "1 gap of unknown length" in sense(noise(M), Overflowing(noise(M, 1))).warnings[0]


def test_silence_and_a_live_input_of_another_rate():
    sensed = sense(np.zeros(M), noise(M))
    assert (sensed.found, sensed.cells) == (0, 0) and "all zeros" in sensed.warnings[0]
    with pytest.raises(RunError, match="the echo has 1000000 samples a second"):
        sense(noise(M), Samples(noise(M), sample_rate=1e6))


@pytest.mark.parametrize("answer", [None, [(1, 2, 3, 4)], [(np.nan, 0)], [(1j, 0)], "ab"])
def test_an_estimators_bad_answer_is_named(answer):
    with pytest.raises(RunError, match="not a list of finite"):
        Radar(target_estimator=lambda interval: answer, intervals=1).run("inline")


@pytest.mark.slow
def test_the_map_is_drawn_with_its_peak_at_the_target(command, tmp_path):
    assert command(f"{FILES} --plot map.png")[0] == 0 and (tmp_path / "map.png").stat().st_size
    (image,) = Radar(targets=[(300, -200, 40)]).run("inline").plot().images
    decibels, (near_edge, far, first, last) = image.get_array(), image.get_extent()
    row, column = np.add(np.unravel_index(decibels.argmax(), decibels.shape), 0.5) / decibels.shape
    assert near_edge + column * (far - near_edge) == pytest.approx(300, abs=10)
    assert first + row * (last - first) == pytest.approx(-200, abs=4)


@pytest.mark.slow
def test_the_live_page_shows_the_target(tab):  # noqa: F811
    radar = Radar(targets=[(30_000, -2, 50)], spacing=100, intervals=None, realtime=True)
    with radar.graph.start("threads") as running, scope.Page(running, 0, receiver=radar) as page:
        tab.goto(page.url)
        assert plotted(tab, "map", "range_m")[0] == pytest.approx(30_000, abs=50)
        assert plotted(tab, "speed_mps", "y")[0] == pytest.approx(-2, abs=0.01)
        expect(reading(tab, "Strongest")).to_contain_text("-2.0 m/s")


@pytest.mark.slow
def test_the_script_carries_data_and_senses():
    text = output("sensing_link.py")
    measured, predicted = map(float, re.findall(r"\d\.\d+e-\d+", text))
    assert measured == pytest.approx(predicted, rel=0.2) and "200 detections in 100" in text
    found = np.array(re.findall(r"(\S+) m, (\S+) m/s", text), float)
    assert found == pytest.approx(np.array([[420, -35], [515, -31]]), abs=5)
