"""Settings at run time, and replicas of the equalizer."""

import time
from itertools import groupby

import numpy as np
import pytest

from afdm_blocks import blocks, dsp
from afdm_blocks.link import Link

SMALL = {"frames": None, "subcarriers": 64, "batch": 16, "hold": 500}


class Recorder(blocks.BerSink):
    def __init__(self):
        super().__init__()
        self.tags = []

    def process(self, frames):
        super().process(frames)
        self.tags.append(frames.tags)


def arrival(running, change, block="Equalizer"):
    """The first sample of the block's output that carries that change."""
    tap, deadline = running.flowgraph.tap(block), time.monotonic() + 60
    while tap.latest is None or tap.latest.tags.get("change") != change:
        assert time.monotonic() < deadline and not running.flowgraph.status().finished
        time.sleep(0.01)
    tap.close()
    return tap.latest


@pytest.mark.slow
def test_a_change_acts_whole_on_one_frame_and_is_stamped():
    sink = Recorder()
    with Link(**SMALL, band=8, sink=sink).start("threads") as running:
        # Half of either change would stop the link: band 8 does not hold the faster paths.
        arrival(running, running.set(speed=9000, band=20, ebn0=5, controller="fixed"))
        arrival(running, running.set(speed=0, band=6, ebn0=20))
        arrival(running, running.set(equalizer="mmse"))
        result = running.stop()
    assert (result.changes, result.frames_lost, result.interrupted) == (3, 0, True)
    runs = [(k, list(tags)) for k, tags in groupby(sink.tags, lambda tags: tags.get("change"))]
    assert [change for change, _ in runs] == [None, 1, 2, 3]
    expected = [(15, "lc-bmmse", 8), (5, "lc-bmmse", 20), (20, "lc-bmmse", 6), (20, "mmse", None)]
    for (change, stamps), (ebn0, equalizer, band) in zip(runs, expected, strict=True):
        for tags in stamps:
            assert (tags["noise_var"], tags["equalizer"]) == (dsp.Qam().noise_var(ebn0), equalizer)
            assert any(tags["dopplers"]) == (change in (None, 1))
            assert tags["widths"] is None if band is None else 2 * max(tags["widths"]) <= band
    assert max(np.abs(tags["dopplers"]).max() for tags in runs[1][1]) > 0.5


def test_bad_values_are_refused_and_the_link_goes_on():
    refusals = [
        ({"ebn0": float("nan")}, "ebn0 must be"),
        ({"speed": -1}, "speed"),
        ({"band": 5}, "need a band of 6"),
        ({"ebn0": 3, "speed": 9000}, "do not fit band 6"),
        ({"controller": "best"}, "hs-jcps, fcda, fixed"),
        ({"equalizer": "one-tap"}, "ofdm"),
        ({"qam": 16}, "cannot change 'qam'"),
    ]
    with Link(**SMALL, band=6, c1_index=1).start("inline") as running:
        before = dict(running.knobs.values)
        for changes, cause in refusals:
            with pytest.raises(ValueError, match=cause):
                running.set(**changes)
        assert running.knobs.values == before
        tags = arrival(running, running.set(controller="fcda")).tags
        assert (tags["change"], tags["noise_var"]) == (1, dsp.Qam().noise_var(15))
    with pytest.raises(ValueError, match="finished"):
        running.set(ebn0=1)


@pytest.mark.slow
def test_a_speed_that_only_a_rare_draw_would_fail_at_is_refused_now():
    # Just past 899 km/h a Doppler can round to a whole subcarrier, and band 6 has no room for it.
    fast, tuner = blocks.Fading("ntn-3tap", 0.1, n=64, speed=899.5), dsp.Tuner(band=6)
    tuner.check(map(fast.draw, range(200)), 64, 6)
    with pytest.raises(ValueError, match="do not fit"):
        tuner.check(map(fast.draw, range(3000)), 64, 6)

    with pytest.raises(ValueError, match="do not fit"):
        Link(**SMALL, band=6, speed=899.5)
    with Link(**SMALL, band=6).start("inline") as running:
        with pytest.raises(ValueError, match="do not fit"):
            running.set(speed=899.5)
        running.set(speed=870)


@pytest.mark.filterwarnings("ignore:.* has no effect here")
def test_a_channel_that_does_not_fade_has_no_speed():
    with Link(**SMALL, channel="awgn").start("inline") as running:  # noqa: SIM117
        with pytest.raises(ValueError, match="cannot change 'speed'"):
            running.set(speed=100)


@pytest.mark.slow
@pytest.mark.parametrize("given", [{"max_doppler": 300}, {"normalized_doppler": 0.02}])
def test_no_speed_is_shown_where_the_doppler_is_given(given):
    with Link(**SMALL, equalizer="mmse", c1_index=1, **given).start("inline") as running:
        assert running.knobs.values["speed"] is None


def test_a_change_acts_within_a_few_batches():
    sink = Recorder()
    with Link(**SMALL, sink=sink, realtime=True, spacing=1e3, speed=30).start("threads") as running:
        arrival(running, None)
        change = running.set(ebn0=3)
        asked_at = len(sink.tags)
        arrival(running, change)
    acted_at = [tags.get("change") for tags in sink.tags].index(change)
    # The fading source leads by 16 batches, and three more edges hold 8 each.
    assert acted_at - asked_at <= 45


@pytest.mark.slow
@pytest.mark.parametrize("placement", ["threads", "processes"])
def test_replicas_and_steering_leave_the_counts_as_they_are(placement):
    settings = {**SMALL, "frames": 1500, "ebn0": 8}
    alone, link = Link(**settings).run("inline"), Link(**settings, replicas=3)
    with link.start(placement) as running:
        result = running.wait()
    # The sink fails on a frame that is out of order.
    assert (result.frames, result.frames_lost, result.interrupted) == (1500, 0, False)
    assert result.bit_errors == alone.bit_errors > 0
    figures = running.flowgraph.status().blocks
    assert all(figures[f"Equalizer[{copy}]"].frames > 400 for copy in range(3))


def test_the_same_ebn0_changes_no_noise_beside_a_controller_block():
    link = Link(**SMALL, qam=16, ebn0=10, controller=blocks.Controller("fixed", equalizer="mmse"))
    with link.start("inline") as running:
        assert running.knobs.values["ebn0"] == 10
        assert arrival(running, running.set(ebn0=10)).tags["noise_var"] == 0.025
