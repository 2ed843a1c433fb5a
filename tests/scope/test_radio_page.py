"""A receiver's page in headless Chromium."""

import json
import threading

import numpy as np
import pytest
from playwright.sync_api import expect

from afdm_blocks import scope
from afdm_blocks.cli import main
from afdm_blocks.kinds import IQ
from afdm_blocks.link import Receiver, Transmitter
from afdm_blocks.runtime import Frames, Source
from tests.air import bursts as air
from tests.scope.test_page import plotted, reading, tab  # noqa: F401

RATE = 7.68e6
ON_AIR = threading.Event()


class Radio(Source):
    """Noise, then a mirrored signal 40 subcarriers up, whose every fourth burst is damaged."""

    outputs = {"iq": IQ}

    def generate(self):
        signal = air.on_air(air.bursts_of(air.header(200)), offset=40, snr=20).conj()
        for burst in range(3, 200, 4):
            signal[air.place(burst, 0.3) : air.place(burst, 0.35)] = 0
        count, sent, size = 0, 0, 2**15
        while sent < len(signal):
            threading.Event().wait(0.1)
            piece = air.noise(size, count) * np.float32(0.1)
            if ON_AIR.is_set():
                piece, sent = signal[sent : sent + size], sent + size
            yield Frames(count, piece * np.float32(0.1), {"sample_rate": RATE})
            count += len(piece)


class Repeating(Source):
    """A recording at 4 MS/s, slowly and for at most a minute."""

    outputs = {"iq": IQ}

    def __init__(self, samples):
        self.samples = samples

    def generate(self):
        for turn in range(300):
            threading.Event().wait(0.2)
            yield Frames(turn * len(self.samples), self.samples, {"sample_rate": 4e6})


@pytest.mark.slow
def test_it_shows_silence_and_then_what_it_decodes(tab):  # noqa: F811
    ON_AIR.clear()
    receiver = Receiver(Radio())
    with (
        receiver.graph.start("threads") as running,
        scope.Page(running, port=0, receiver=receiver) as page,
    ):
        tab.goto(page.url)
        expect(tab.get_by_role("status")).to_have_text("Silence: only noise, at -40 dBFS")
        assert plotted(tab, "level", "y")[-1] == pytest.approx(-40, abs=0.3)
        ON_AIR.set()
        assert np.median(plotted(tab, "snr", "y", "values.length > 3")) == pytest.approx(20, abs=3)
        assert plotted(tab, "carrier", "y")[-1] == pytest.approx(40, abs=0.3)
        assert np.median(plotted(tab, "clock", "y")) == pytest.approx(20, abs=10)
        assert np.median(np.abs(plotted(tab, "constellation", "x"))) == pytest.approx(0.7, abs=0.1)
        assert np.ptp(plotted(tab, "paths", "x")) >= 6
        assert plotted(tab, "spectrum", "x")[0] == pytest.approx(-3.84)
        marked = "const box = Bokeh.documents[0].get_model_by_name('found'); [box.left, box.right]"
        assert tab.evaluate(marked) == pytest.approx([-0.6 - 2.88, -0.6 + 2.88], abs=0.01)
        good, every = (sum(plotted(tab, "packets", name)) for name in ("good", "all"))
        assert 0.7 < good / every < 0.97
        expect(reading(tab, "Spectrum")).to_have_text("mirrored")
        expect(reading(tab, "Symbol rate")).to_have_text("3.84 MHz")
        assert all(url.startswith(page.url) for url in tab.requests)
        running.stop()
        expect(tab.get_by_role("status")).to_contain_text("Ended")


@pytest.mark.slow
def test_the_mark_is_as_wide_as_the_stated_bandwidth(tab, tmp_path):  # noqa: F811
    Transmitter(f"{tmp_path}/a.cf32?rate=4M", frames=64, bandwidth=2e6).run("inline")
    receiver = Receiver(Repeating(np.fromfile(tmp_path / "a.cf32", np.complex64)))
    with (
        receiver.graph.start("threads") as running,
        scope.Page(running, port=0, receiver=receiver) as page,
    ):
        tab.goto(page.url)
        plotted(tab, "constellation", "x")
        box = "Bokeh.documents[0].get_model_by_name('found')"
        tab.wait_for_function(f"{box}.visible")
        assert tab.evaluate(f"[{box}.left, {box}.right]") == pytest.approx([-1, 1], abs=0.01)
        running.stop()


def test_the_command_serves_it_and_ends_with_the_recording(tmp_path, capsys):
    Transmitter(tmp_path / "a.cf32", frames=32).run("inline")
    line = ["rx", "--from", str(tmp_path / "a.cf32"), "--scope-port", "0", "--json"]
    with pytest.raises(SystemExit) as stop:
        main([*line, "--placement", "threads"])
    out, err = capsys.readouterr()
    assert not stop.value.code and json.loads(out)["ber"] == 0 and "http://127.0.0.1:" in err
