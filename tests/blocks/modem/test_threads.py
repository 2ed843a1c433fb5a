"""A slow batch is shared out among threads, with the results that one thread gives."""

import threading

import numpy as np
import pytest

from afdm_blocks import blocks, dsp
from afdm_blocks.blocks.modem import threads
from afdm_blocks.blocks.modem.compile_hints import CompileHints
from afdm_blocks.link import Link
from tests.blocks import jig


@pytest.fixture
def shares(monkeypatch):
    """Every batch after a block's first counts as slow. Gives the number of shares of each."""
    counts, share = [], threads.Threads.share

    def counted(self, work, rows):
        counts.append(len(parts := share(self, work, rows)))
        return parts

    monkeypatch.setattr(threads, "_LEAST_WORK", 1e-12)
    monkeypatch.setattr(threads.Threads, "share", counted)
    return counts


def with_threads(block):
    block.compile_hints = CompileHints(0.1, threads=3)
    block.prepare()
    return block


def test_quick_work_stays_on_one_thread():
    sharer = threads.Threads(4)
    for _ in range(3):
        assert sharer.share(lambda rows: rows.stop, 1000) == [(slice(0, 1000), 1000)]


@pytest.mark.parametrize(
    "settings",
    [
        {"channel": "etu", "equalizer": "mmse", "hold": 1000},
        {"channel": "tdl-c", "equalizer": "mmse", "hold": 1, "sinusoids": 20},
        {"equalizer": "ep", "hold": 3},
        {"equalizer": "lc-bmmse", "hold": 3, "controller": "fcda"},
    ],
    ids=lambda settings: settings.get("channel", settings["equalizer"]),
)
def test_a_link_counts_the_same_with_threads(settings, shares, monkeypatch):
    def result():
        link = Link(**settings, subcarriers=128, frames=300, ebn0=8, seed=3)
        link.fading.batch = 100
        return link.run("inline")

    alone = result()
    monkeypatch.setattr("afdm_blocks.link.emulated.link.CompileHints", _with_three_threads)
    shared = result()
    assert max(shares) == 3
    assert shared.ber == alone.ber > 0
    assert shared.predicted_ber == pytest.approx(alone.predicted_ber, rel=1e-6)


@pytest.mark.parametrize(
    ("kind", "widths", "noise_var"),
    [("lc-bmmse", dsp.WholeBand(3), 0.1), ("mmse", None, 2e-4)],
    ids=["where the band lies", "the precision"],
)
def test_gains_that_change_within_a_realization_give_the_same_symbols(
    kind, widths, noise_var, shares
):
    frames = jig.at("demodulated").with_tags(noise_var=noise_var)
    gains = np.tile([1.0, 0.01, 0.01], (len(frames), 1)).astype(complex)
    gains[0] = [0.01, 3, 0.01]
    frames = frames.with_columns(gains=gains)
    alone = blocks.Equalizer(kind, widths=widths).process(frames)
    block = with_threads(blocks.Equalizer(kind, widths=widths))
    for _ in range(2):
        np.testing.assert_array_equal(block.process(frames).data, alone.data)
    assert not len(block.process(frames[:0]))


def _with_three_threads(*hints):
    return CompileHints(*hints, threads=3)


def test_a_users_parts_are_called_on_one_thread(shares):
    callers = set()

    def equalizer(y, state):
        callers.add(threading.get_ident())
        return y

    class Controller(dsp.AnyController):
        def tune(self, request):
            callers.add(threading.get_ident())
            return request.start

    block, frames = with_threads(blocks.Equalizer(equalizer)), jig.at("demodulated")
    for _ in range(2):
        np.testing.assert_array_equal(block.process(frames).data, frames.data)
    paths = next(blocks.Fading("ntn-3tap", 0.1, hold=1, batch=40).generate(per_frame_tags=True))
    for own in ({"method": Controller()}, {"qam": type("Own", (dsp.Qam,), {})(4)}):
        block = with_threads(blocks.Controller(equalizer="mmse", **own))
        assert sum(map(len, block.process(paths))) == 40
    assert callers == {threading.get_ident()} and not shares
