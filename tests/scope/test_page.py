"""The page in headless Chromium."""

import numpy as np
import pytest
from playwright.sync_api import expect

from afdm_blocks import blocks, scope
from afdm_blocks.kinds import IQ
from afdm_blocks.link import Link
from afdm_blocks.runtime import Block, Flowgraph, Frames, Source
from tests.requirements import require
from tools.benchmarks import chromium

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
    link = Link(frames=None, ebn0=25, hold=10**9, batch=32, realtime=True, spacing=1e3, speed=30)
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

        band = tab.locator(".band input")
        band.fill("2")
        band.press("Enter")
        expect(tab.get_by_role("alert")).to_contain_text("do not fit band 2")
        expect(band).to_have_value("16")
        tab.locator(".equalizer select").select_option("mmse")
        expect(reading(tab, "Equalizer")).to_have_text("mmse")
        running.set(speed=20)
        expect(tab.locator(".speed input")).to_have_value("20")

        assert all(url.startswith(page.url) for url in tab.requests)
        tab.close()
        result = running.stop()
    assert (result.changes, result.frames_lost) == (3, 0)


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
    slow = {"hold": 10**9, "batch": 32, "realtime": True, "spacing": 1e3}
    link = Link(antennas="2x2", equalizer="mmse", frames=None, **slow)
    with link.start("threads") as running, scope.Page(running, port=0) as page:
        tab.goto(page.url)
        assert plotted(tab, "paths", "x") == list(link.fading.draw(0).delays)
        assert plotted(tab, "spectrum", "y") and plotted(tab, "constellation", "x")
