"""The page in headless Chromium."""

import json
import signal
import sys
from contextlib import contextmanager, suppress
from subprocess import PIPE

import numpy as np
import psutil
import pytest
from playwright.sync_api import expect

from afdm_blocks import blocks, scope
from afdm_blocks.kinds import IQ
from afdm_blocks.link import Link
from afdm_blocks.runtime import Block, Flowgraph, Frames, Source
from afdm_blocks.scope import controls
from tests.requirements import require
from tools.benchmarks import chromium

SLOW = {"frames": None, "hold": 10**9, "batch": 32, "realtime": True, "spacing": 1e3}
PATIENCE = 60_000
expect.set_options(timeout=PATIENCE)


@pytest.fixture
def tab():
    require(chromium.PATH is not None, "Chromium (apt install chromium)")
    with chromium.new_tab() as tab:
        tab.set_default_timeout(PATIENCE)
        faults, tab.requests = [], []
        tab.on("pageerror", lambda error: faults.append(error))
        tab.on("request", lambda request: tab.requests.append(request.url))
        yield tab
        assert not faults


def plotted(tab, name, column, condition="values.length"):
    """A column of a plot's data as the browser has it, once the condition holds."""
    source = f"window.Bokeh?.documents[0]?.get_model_by_name('{name} data')"
    script = f"""() => {{
        const values = Array.from({source}?.data.{column} ?? []);
        return {condition} && values;
    }}"""
    return tab.wait_for_function(script, polling=100).json_value()


def reading(tab, name):
    return tab.locator(f"dt:text-is('{name}') + dd")


@pytest.mark.slow
def test_lowering_ebn0_raises_the_ber_that_is_shown(tab):
    link = Link(ebn0=25, speed=30, **SLOW)
    with link.start() as running, scope.Page(running, port=0) as page:
        tab.goto(page.url)
        assert max(plotted(tab, "ber", "measured", "values.length > 1")) < 1e-3
        assert np.median(np.abs(plotted(tab, "constellation", "x"))) == pytest.approx(0.7, 0.05)
        assert plotted(tab, "paths", "x") == list(link.fading.draw(0).delays)
        assert plotted(tab, "spectrum", "y") and plotted(tab, "band", "x0")
        expect(reading(tab, "c1")).to_contain_text("/512")
        expect(tab.locator("g:not(.bottleneck) > .name", has_text="Throttle")).to_have_count(1)

        tab.locator(".ebn0 .noUi-base").click(position={"x": 20, "y": 3})
        risen = "values.slice(-2).every(ber => ber > 0.03)"
        measured, predicted = (plotted(tab, "ber", c, risen)[-1] for c in ("measured", "predicted"))
        assert measured == pytest.approx(predicted, rel=0.2)
        assert running.knobs.values["ebn0"] < 2

        expect(reading(tab, "Controller")).to_have_text("hs-jcps")
        tab.locator(".equalizer select").select_option("mmse")
        expect(reading(tab, "Equalizer")).to_have_text("mmse")
        expect(reading(tab, "Controller")).to_have_text("fcda")
        running.set(speed=20)
        expect(tab.locator(".speed input")).to_have_value("20")

        assert all(url.startswith(page.url) for url in tab.requests)
        tab.close()
        result = running.stop()
    assert (result.changes, result.frames_lost) == (3, 0)


@pytest.mark.slow
def test_the_fields_show_what_is_in_use_and_refuse_what_is_mistyped(tab, monkeypatch):
    link = Link(normalized_doppler=0.25, **SLOW)
    with link.start("threads") as running, scope.Page(running, port=0) as page:
        tab.goto(page.url)
        for name, typed, reason, kept in [
            ("band", "12.5", "whole numbers, got 12.5", "16"),
            ("band", "1e3", "from 0 to 255, got 1000", "16"),
            ("band", "abc", "'abc' where a number should be", "16"),
            ("band", "", "'' where a number should be", "16"),
            ("band", "2", "do not fit band 2", "16"),
            # 250 Hz at 9 GHz.
            ("speed", "12,5", "'12,5' where a number should be", "30"),
        ]:
            field = tab.locator(f".{name} input")
            field.fill("")
            field.press_sequentially(typed)
            field.press("Enter")
            expect(tab.get_by_role("alert")).to_contain_text(reason)
            expect(field).to_have_value(kept)
        assert running.knobs.changes == 0
        monkeypatch.setattr(controls, "_REFUSAL_SECONDS", 0)
        expect(tab.get_by_role("alert")).to_have_count(0)

        expect(tab.locator(".speed")).to_contain_text("Doppler 250 Hz, ν = 0.25")
        tab.locator(".speed").get_by_role("button", name="+").click()
        expect(tab.locator(".speed input")).to_have_value("80")
        expect(tab.locator(".speed")).to_contain_text("Doppler 667.1 Hz, ν = 0.667")

        for equalizer, count in (("mrc", 0), ("lc-bmmse", 1)):
            tab.locator(".equalizer select").select_option(equalizer)
            expect(reading(tab, "Equalizer")).to_have_text(equalizer)
            expect(reading(tab, "Predicted")).to_have_count(count)
        page.close()
        expect(tab.get_by_role("status")).to_have_text("The page was closed while the run went on")
        expect(tab.locator(".band input")).to_be_disabled()


@contextmanager
def command(*arguments):
    """A running `afdm` command with a page, whose address is its `url`."""
    line = [sys.executable, "-m", "afdm_blocks", *arguments, "--scope-port=0", "--json"]
    with psutil.Popen(line, stdin=PIPE, stdout=PIPE, stderr=PIPE) as run:
        try:
            run.url = next(each for each in run.stderr if b"http://" in each).split()[-1].decode()
            yield run
        finally:
            with suppress(psutil.NoSuchProcess):
                run.kill()


def last_state(tab, run):
    """The command's result, once it has left and the tab says so without any error."""
    out, err = run.communicate(timeout=60)
    assert b"Traceback" not in err
    expect(tab.get_by_role("status")).to_contain_text("Ended after")
    tab.wait_for_function("Bokeh.documents[0].was_cut_off")
    assert tab.get_by_role("alert").count() == tab.get_by_text("Client connection").count() == 0
    return json.loads(out)


def open_page(tab, run):
    tab.goto(run.url)
    tab.get_by_role("status").wait_for()
    tab.evaluate("""const page = Bokeh.documents[0];
        page.on_event("connection_lost", () => page.was_cut_off = true)""")


LINK = ("link", "--realtime", "--spacing=1kHz", "--speed=30", "--ebn0=5")


@pytest.mark.slow
@pytest.mark.parametrize("frames", [3000, None], ids=["frames", "ctrl-c"])
def test_the_last_state_has_the_commands_totals_and_no_live_control(tab, frames):
    with command(*LINK, *[f"--frames={frames}"] * bool(frames)) as run:
        workers = run.children(recursive=True)
        try:
            # The run must not end before the tab is open.
            for each in workers:
                with suppress(psutil.NoSuchProcess):  # One that loads kernels is soon done.
                    each.suspend()
            open_page(tab, run)
            expect(tab.locator(".band input")).to_be_enabled()
        finally:
            for each in workers:
                with suppress(psutil.NoSuchProcess):
                    each.resume()
        if not frames:
            expect(reading(tab, "BER now")).to_be_visible()
            run.send_signal(signal.SIGINT)
        result = last_state(tab, run)
    assert (run.returncode, result["interrupted"]) == (0, not frames)
    expect(reading(tab, "Frames")).to_have_text(f"{frames or result['frames']:,}")
    expect(reading(tab, "BER of the run")).to_have_text(f"{result['ber']:.3e}")
    expect(reading(tab, "FER of the run")).to_have_text(f"{result['fer']:.3e}")
    assert tab.locator("input, select, button").count() == 8
    assert tab.locator(":is(input, select, button):enabled").count() == 0
    assert tab.locator(".ebn0 .noUi-target[disabled]").count() == 1


@pytest.mark.slow
def test_a_page_whose_command_was_killed_says_that_it_is_cut_off(tab):
    with command(*LINK, "--placement=threads") as run:
        open_page(tab, run)
        run.kill()
    expect(tab.get_by_role("alert")).to_contain_text("The connection is lost")
    assert tab.locator("main[inert]").count() == 1


def assert_fits(tab, width, height):
    """Nothing runs off the side of a window of that size, and every plot has room."""
    tab.set_viewport_size({"width": width, "height": height})
    tab.wait_for_function(f"document.documentElement.scrollWidth <= {width}")
    boxes = "all => all.map(each => each.getBoundingClientRect().toJSON())"
    assert max(box["right"] for box in tab.locator("dd, dt, svg").evaluate_all(boxes)) < width
    plots = tab.locator(".plot .bk-Figure").evaluate_all(boxes)
    assert min(box["width"] for box in plots) > 220 and min(box["height"] for box in plots) > 150


@pytest.mark.slow
def test_a_long_flowgraph_can_be_read_on_a_laptop_and_in_a_narrow_window(tab):
    link = Link(csi="estimated", equalizer="mmse", frames=None, realtime=True, spacing=1e3, speed=9)
    with link.start("threads") as running, scope.Page(running, port=0) as page:
        tab.goto(page.url)
        expect(tab.locator("svg .name")).to_have_count(len(running.flowgraph.blocks))
        expect(reading(tab, "Widths")).to_have_text("not pruned")
        assert plotted(tab, "matrix", "size") == [256]
        running.stop()
        expect(tab.get_by_role("status")).to_contain_text("Ended")
        for width in (683, 900, 1366):
            assert_fits(tab, width, 700)
            assert tab.locator("svg .name").last.bounding_box()["height"] >= 12
        assert tab.evaluate("document.documentElement.scrollHeight") <= 700


MARKUP = "<img src=x onerror=go()>$$x$$"


class Tone(Source):
    def __init__(self):
        self.outputs = {"iq": IQ}

    def generate(self):
        tone = np.exp(0.5j * np.pi * np.arange(512), dtype=np.complex64)
        for number in range(10**6):
            yield Frames(512 * number, tone, {"equalizer": MARKUP, "delays": "no list"})


class Drain(Block):
    def __init__(self):
        self.inputs = {"iq": IQ}

    def process(self, frames):
        return None


@pytest.mark.slow
def test_any_flowgraph_has_a_page_that_shows_its_names_as_text(tab):
    graph, tone = Flowgraph(), Tone()
    graph.add(tone, MARKUP)
    graph.connect(tone, blocks.Throttle(1e4, IQ), Drain())
    with graph.start("threads") as running, scope.Page(running, port=0) as page:
        tab.goto(page.url)
        assert plotted(tab, "spectrum", "x")[np.argmax(plotted(tab, "spectrum", "y"))] == 0.25
        expect(reading(tab, "Equalizer")).to_have_text(MARKUP)
        expect(tab.locator("svg title").first).to_have_text(MARKUP)
        assert tab.locator("img, input").count() == 0


@pytest.mark.slow
def test_a_flowgraph_with_a_fading_source_and_a_controller_gets_knobs(tab):
    link = Link(frames=None, ebn0=7, qam=16, batch=32, realtime=True, spacing=1e3, speed=30)
    link.fading.batch = 32
    with link.graph.start("threads") as running, scope.Page(running, port=0) as page:
        tab.goto(page.url)
        expect(tab.locator(".ebn0 .bk-slider-value")).to_have_text("7")
        tab.locator(".equalizer select").select_option("zf")
        expect(reading(tab, "Equalizer")).to_have_text("zf")


@pytest.mark.slow
def test_a_coded_link_shows_its_frame_errors_and_its_rounds(tab):
    given = {"equalizer": "mmse", "channel": "awgn", "batch": 32, "spacing": 1e3}
    link = Link(frames=None, code="1/2", turbo=2, ebn0=10, realtime=True, **given)
    with link.start("threads") as running, scope.Page(running, port=0) as page:
        tab.goto(page.url)
        expect(reading(tab, "FER now")).to_have_text("0")
        expect(reading(tab, "Turbo rounds")).to_have_text("0.00")
        assert 0.05 < np.std(np.abs(plotted(tab, "constellation", "x"))) < 0.3
        running.set(ebn0=-3)
        expect(reading(tab, "Turbo rounds")).to_have_text("2.00")
        assert plotted(tab, "ber", "fer")[-1] == pytest.approx(1, abs=0.01)
        assert plotted(tab, "ber", "raw")[-1] == pytest.approx(0.24, abs=0.01)


@pytest.mark.slow
def test_a_link_with_antennas_shows_its_first(tab):
    link = Link(antennas="2x2", equalizer="mmse", **SLOW)
    with link.start("threads") as running, scope.Page(running, port=0) as page:
        tab.goto(page.url)
        assert plotted(tab, "paths", "x") == list(link.fading.draw(0).delays)
        assert plotted(tab, "spectrum", "y") and plotted(tab, "constellation", "x")
