"""A receiver's page in headless Chromium."""

import json
import re
import signal
import threading

import numpy as np
import pytest
from playwright.sync_api import expect

from afdm_blocks import scope
from afdm_blocks.cli import main
from afdm_blocks.kinds import IQ
from afdm_blocks.link import Receiver, Transmitter
from afdm_blocks.runtime import Frames, Source
from afdm_blocks.scope.page import watched
from tests.air import bursts as air
from tests.scope.test_page import (  # noqa: F401
    assert_fits,
    command,
    last_state,
    open_page,
    plotted,
    reading,
    tab,
)

RATE = 7.68e6
ON_AIR = threading.Event()


class Radio(Source):
    """Noise, then a mirrored signal 40 subcarriers up, whose every fourth burst is damaged."""

    outputs = {"iq": IQ}

    def generate(self):
        on_air = air.on_air(air.bursts_of(air.header(200)), offset=40, snr=20).conj()
        for burst in range(3, 200, 4):
            on_air[air.place(burst, 0.3) : air.place(burst, 0.35)] = 0
        count, sent, size = 0, 0, 2**15
        while sent < len(on_air):
            threading.Event().wait(0.1)
            piece = air.noise(size, count) * np.float32(0.1)
            if ON_AIR.is_set():
                piece, sent = on_air[sent : sent + size], sent + size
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


@pytest.mark.slow
def test_when_the_samples_stop_it_says_so_and_ctrl_c_leaves_the_totals(tab, tmp_path):  # noqa: F811
    Transmitter(tmp_path / "a.cf32", frames=1024).run("inline")
    samples = np.fromfile(tmp_path / "a.cf32", np.complex64)
    state = tab.get_by_role("status")
    with command("rx", "--from=-", "--idle=600") as run:
        open_page(tab, run)
        bursts = "0"
        # The transmission's last third never comes.
        for third in np.array_split(samples, 3)[:2]:
            run.stdin.write(third.tobytes())
            run.stdin.flush()
            expect(reading(tab, "Bursts")).not_to_have_text(bursts)
            expect(state).to_have_text(re.compile(r"No samples for \d+ s"))
            expect(reading(tab, "Level")).to_have_text("-")
            bursts, said = reading(tab, "Bursts").inner_text(), int(state.inner_text().split()[3])
            # The newest point of each trend moves into the past.
            for name in ("level", "snr", "carrier", "clock"):
                plotted(tab, name, "x", f"values.at(-1) < -{said + 1}")
        run.send_signal(signal.SIGINT)
        run.wait(60)
        result = last_state(tab, run)
    assert result["interrupted"] and result["bursts"] == 5
    for name in ("Bursts", "Bursts lost", "Packets", "Packets lost"):
        expect(reading(tab, name)).to_have_text(f"{result[name.lower().replace(' ', '_')]:,}")


@pytest.mark.slow
def test_one_short_burst_leaves_its_spectrum_and_the_terminals_paths(tab, tmp_path, capsys):  # noqa: F811
    Transmitter(tmp_path / "a.cf32", frames=8).run("inline")
    samples = np.fromfile(tmp_path / "a.cf32", np.complex64)
    # The echo is three symbols late.
    np.convolve(samples, [0.8, 0, 0, 0, 0, 0, 0.4]).astype(np.complex64).tofile(tmp_path / "b.cf32")
    receiver = Receiver(f"{tmp_path}/b.cf32?rate=4M")
    with watched(receiver, "threads", 0) as running:
        result = receiver.wait(running)
        tab.goto(capsys.readouterr().err.split()[-1])
        frequencies, density = (np.array(plotted(tab, "spectrum", c)) for c in "xy")
        assert (
            np.median(density[abs(frequencies) < 0.9]) > density[abs(frequencies) > 1.7].max() + 20
        )
        axis = (
            "const x = Bokeh.documents[0].get_model_by_name('spectrum').x_range; [x.start, x.end]"
        )
        assert tab.evaluate(axis) == [-2, 2]
        assert plotted(tab, "paths", "x") == [each["delay"] for each in result.paths] == [0, 3]
        assert np.abs(plotted(tab, "constellation", "x")) == pytest.approx(0.707, abs=0.1)
        for width in (683, 900, 1366):
            assert_fits(tab, width, 650)
        assert tab.evaluate("document.documentElement.scrollHeight") <= 650


def test_the_command_serves_it_and_ends_with_the_recording(tmp_path, capsys):
    Transmitter(tmp_path / "a.cf32", frames=32).run("inline")
    line = ["rx", "--from", str(tmp_path / "a.cf32"), "--scope-port", "0", "--json"]
    with pytest.raises(SystemExit) as stop:
        main([*line, "--placement", "threads"])
    out, err = capsys.readouterr()
    assert not stop.value.code and json.loads(out)["ber"] == 0 and "http://127.0.0.1:" in err
