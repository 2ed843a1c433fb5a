"""What the page collects from a run, without a browser."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from bokeh.document import Document

from afdm_blocks import blocks
from afdm_blocks.radar import Radar
from afdm_blocks.scope import watch as watching
from afdm_blocks.scope.document import lay_out, readout
from afdm_blocks.scope.radar_page import RadarWatch
from afdm_blocks.scope.watch import Watch
from tests.blocks import jig
from tests.runtime.toys import Check, Count, chain, until


def test_no_poll_changes_the_watch_while_another_thread_draws_it():
    with chain(Count(pause=0.001), Check()).start("threads") as running:
        watch = Watch(running)
        poll, first, seen = threading.Thread(target=watch.sample), watch.status, []

        def draw(_):
            poll.start()
            poll.join(0.2)
            seen.append(watch.status)
            return ""

        lay_out(Document(), watch, draw, [])
        poll.join()
    assert seen[0] is first and watch.status is not first


def test_the_prediction_returns_after_frames_that_had_none():
    sink, symbols, rates = blocks.BerSink(first=jig.FIRST), jig.at("symbols"), []
    for start, ber in zip(range(0, 25, 5), (0.1, None, 0.3, 0.02, None), strict=True):
        before, frames = sink.report(), symbols[start : start + 5]
        sink.process(frames.with_columns(predicted_ber=np.full(5, ber)) if ber else frames)
        rates.append(watching._predicted_between(before, sink.report()))
    assert rates == pytest.approx([0.1, None, 0.3, 0.02, None])
    assert sink.report()["predicted_ber"] is None


class Broken(Check):
    def process(self, frames):
        raise ValueError("no <power>")


def test_a_run_that_fails_ends_with_its_error():
    watches = []
    running = chain(Count(), Broken()).start("threads", before=lambda r: watches.append(Watch(r)))
    until(lambda: running.status().finished)
    watches[0].close()
    assert "Ended after" in (text := readout(watches[0])) and "no &lt;power&gt;" in text


@pytest.mark.slow
def test_a_radars_tracks_stop_with_its_samples(monkeypatch):
    radar = Radar(targets=[(300, 20, 50)], intervals=None, realtime=True)
    with radar.graph.start("threads") as running:
        watch = RadarWatch(running, radar)
        until(lambda: watch.sample() or watch.tracks)
        points, stalled = len(watch.tracks), watch.status
        later = replace(stalled, seconds=stalled.seconds + 40)
        with monkeypatch.context() as patch:
            patch.setattr(running, "status", lambda: later)
            watch.sample()
    assert len(watch.tracks) == points and "No samples for 40 s" in readout(watch)
