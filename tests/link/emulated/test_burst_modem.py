from dataclasses import replace

import pytest

from afdm_blocks import dsp, sweep
from afdm_blocks.link import Link
from tests.link.emulated.test_live_settings import arrival

ESTIMATED = {"csi": "estimated", "equalizer": "mmse"}


def test_it_is_within_2_db_of_perfect_knowledge_on_the_same_draws():
    shared = {"equalizer": "mmse", "frames": 48 * 128, "hold": 128, "seed": 0}
    offsets = {"carrier_offset": 30e3, "timing_offset": 0.37, "clock_offset": 20}
    told = Link(ebn0=15, **shared).run("inline")
    found = Link(csi="estimated", ebn0=16, **offsets, **shared).run("inline")
    assert 5e-4 < told.ber < 2e-3
    # One more dB is enough, and not so much more that the charge could be missing.
    assert 0.7 * told.ber < found.ber < told.ber
    assert found.ber == pytest.approx(found.predicted_ber, rel=0.15)
    assert (found.frames, found.draws, found.frames_lost) == (told.frames, 48, 0)


def test_on_awgn_it_pays_the_charge_and_nothing_else():
    link = Link(channel="awgn", ebn0=6, frames=1280, **ESTIMATED)
    assert link.noise_var == pytest.approx((1 + (25.6 + 1332 / 128) / 209) / 2 / 10**0.6)
    theory = link.mapper.constellation.ber(1 / link.noise_var)
    assert link.run("inline").ber == pytest.approx(theory, rel=0.06)


def test_missed_bursts_are_in_the_totals():
    result = Link(channel="awgn", ebn0=-30, frames=300, **ESTIMATED).run("inline")
    assert (result.frames, result.frames_lost, result.bits) == (300, 300, 300 * 418)
    assert result.ber == pytest.approx(0.5, abs=0.01)


def test_placement_and_batch_change_no_count():
    settings = {"csi": "estimated", "ebn0": 8, "frames": 150, "hold": 32, "seed": 2**40}
    results = [
        replace(Link(batch=batch, **settings).run(placement), seconds=0, samples_per_second=0)
        for placement, batch in (("inline", 7), ("processes", None))
    ]
    assert results[0] == results[1] and results[0].bit_errors > 0


def test_a_running_link_keeps_the_charge():
    link, charged = Link(frames=None, ebn0=12, **ESTIMATED), Link(ebn0=5, **ESTIMATED).noise_var
    with link.start("inline") as running:
        assert running.knobs.values == {"ebn0": 12, "speed": 500}
        paths = arrival(running, running.set(ebn0=5, speed=100), "Fading")
        assert paths.tags["noise_var"] == charged > 1.1 / 2 / 10**0.5
        with pytest.raises(ValueError, match="cannot change 'equalizer'"):
            running.set(equalizer="ep")


def test_a_stream_that_stops_inside_a_burst_adds_no_error():
    link = Link(channel="awgn", ebn0=20, frames=None, **ESTIMATED)
    paths = next(link.fading.generate())[: 2 * 133 - 3]
    link.fading.generate = lambda: iter([paths])
    result = link.run("inline")
    assert (result.frames, result.bit_errors) == (128, 0)


def test_it_is_an_axis_of_a_sweep():
    axes = {"csi": "perfect,estimated", "ebn0": 2, "hold": 32, "equalizer": "mmse"}
    told, found = sweep.run(**axes, max_frames=1280, workers=1).points
    assert told.ber < found.ber < 1.5 * told.ber
    assert found.ber == pytest.approx(Link(**found.settings, frames=1280).run("inline").ber, 0.01)


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"csi": "guessed"}, "csi must be"),
        ({"waveform": lambda n, prefix: dsp.Otfs(n, prefix)}, "perfect csi"),
        ({"controller": "fcda"}, "--feedback"),
        ({"widths": (1, 1, 1)}, "widths"),
        ({"hold": 100}, "multiple of 16"),
        ({"subcarriers": 32}, "from 64"),
        ({"c1_index": 1}, "c1 index"),
        ({"clock_offset": 300}, "250"),
        ({"carrier_offset": 250e3}, "240"),
    ],
)
def test_what_the_air_cannot_do_is_refused(bad, words):
    with pytest.raises(ValueError, match=words):
        Link(**{**ESTIMATED, **bad})
