"""Short realizations share batches. Only a block or equalizer that opts in can tell."""

import copy
import time

import numpy as np
import pytest

from afdm_blocks import blocks, channels, dsp, kinds
from afdm_blocks.blocks.channel import fading
from afdm_blocks.blocks.stamps import stamped_paths, stamped_waveform
from afdm_blocks.channels.importance_sampling import DeepFades
from afdm_blocks.dsp.equalizers import grouping
from afdm_blocks.dsp.equalizers.one_tap import OneTap
from afdm_blocks.link import Link
from afdm_blocks.runtime import Block
from afdm_blocks.testing import check_block
from tests import dense

SMALL = {"subcarriers": 32, "frames": 40, "hold": 1, "ebn0": 8, "equalizer": "mmse", "seed": 3}
PLACES = ("fading", "controller", "modulator", "emulator", "equalizer")


class Keeper(Block):
    def __init__(self, block):
        self.inputs, self.batches = dict(block.outputs), []

    def process(self, frames):
        self.batches.append(frames)

    def tags(self):
        return [batch.tags for batch in self.batches for _ in range(len(batch))]

    def array(self, column=None):
        return np.concatenate([b.columns[column] if column else b.data for b in self.batches])


def kept(placement="inline", **settings):
    link = Link(**SMALL | settings)
    keepers = {name: Keeper(getattr(link, name)) for name in PLACES}
    for name, keeper in keepers.items():
        link.graph.connect(getattr(link, name), keeper)
    return link.run(placement), keepers


@pytest.fixture
def side_by_side(monkeypatch):
    """The number of realizations in each call of the solver on frames with their own entries."""
    counts, real = [], grouping._ManyRealizations

    def counted(state, detector):
        if state.realizations is not None:  # It is None for the warm-up.
            counts.append(len(set(state.realizations)))
        return real(state, detector)

    def one_tap(self, y, state, real=OneTap.__call__):
        if state.realizations is not None:
            counts.append(len(set(state.realizations)))
        return real(self, y, state)

    monkeypatch.setattr(grouping, "_ManyRealizations", counted)
    monkeypatch.setattr(OneTap, "__call__", one_tap)
    return counts


def ragged(rng):
    """One to three paths in any order. They may be fractional, share a delay, or have no power."""
    count = 3 if rng.random() < 0.7 else rng.integers(1, 3)
    gains = rng.normal(size=(count, 2)) @ [1, 1j] * rng.choice([0, 1e-3, 0.5, 0.5, 0.5, 100])
    return dsp.Paths(gains, rng.choice([0, 1, 2.5, 4], count), rng.uniform(-2, 2, count))


class Ragged(channels.Model):
    reach = 13

    def draw(self, rng):
        return ragged(rng)


def off_grid(paths, noise_var, n, prefix):
    return dsp.Waveform(n, 0.05 + paths.dopplers[0] / 7, 0.01, prefix)


def two_c2(paths, noise_var, n, prefix):
    return dsp.Waveform(n, paths.delays[1] / n, 0.01 * (paths.delays[0] > 0), prefix)


CASES = {
    "fixed c1": {"c1_index": 3},
    "fcda": {},
    "a hold that batches cut": {"hold": 7, "batch": 16, "first": 1003},
    "no Doppler": {"speed": 0, "channel": "epa", "equalizer": "lc-bmmse"},
    "ep": {"equalizer": "ep", "qam": 16, "ebn0": 14},
    "zf": {"equalizer": "zf", "c1_index": 5},
    "lc-bmmse": {"equalizer": "lc-bmmse", "c1_index": 1},
    "hs-jcps": {"equalizer": "lc-bmmse", "band": 8, "hold": 10},
    "pruned, with its own c1": {"equalizer": "lc-bmmse", "controller": off_grid, "pruning": "band"},
    "ofdm": {"waveform": "ofdm"},
    "one-tap": {"waveform": "ofdm", "equalizer": "one-tap", "delay_offset": 1.5},
    "otfs": {"waveform": "otfs", "equalizer": "lc-bmmse"},
    "3gpp": {"channel": "tdl-c", "subcarriers": 64, "sinusoids": 2},
    "odd n, off the grid": {"subcarriers": 33, "controller": off_grid},
    "another c2": {"controller": two_c2},
    "ragged": {"channel": Ragged(), "c1_index": 2},
    "double precision": {"ebn0": 70, "gains": "fixed"},
    "impaired": {"clip": 2, "phase_noise": 30, "carrier_offset": 100},
    "timing and clock": {"timing_offset": 0.3, "clock_offset": 50},
    "a known delay": {
        "prefix": 20,
        "blocks": {"after emulator": blocks.TimingOffset(0.4, known=True)},
    },
    "a known offset": {"blocks": {"after emulator": blocks.CarrierOffset(4000, known=True)}},
    "deep fades": {"channel": DeepFades(channels.model("ntn-tdl-d", n=32, sinusoids=3))},
}


@pytest.mark.parametrize("case", CASES)
def test_all_is_as_with_a_batch_for_each_draw(case, side_by_side, monkeypatch):
    result, joined = kept(**copy.deepcopy(CASES[case]))
    assert max(side_by_side) > 1
    side_by_side.clear()
    monkeypatch.setattr(fading, "_LONGEST_SHARED_HOLD", 0)
    expected, single = kept(**copy.deepcopy(CASES[case]))
    assert not side_by_side
    for place in PLACES:
        assert repr([sorted(tags.items()) for tags in joined[place].tags()[:40]]) == repr(
            [sorted(tags.items()) for tags in single[place].tags()[:40]]
        )
        assert joined[place].batches[0].columns.keys() == single[place].batches[0].columns.keys()
    for place in ("modulator", "emulator"):
        np.testing.assert_array_equal(joined[place].array(), single[place].array())
    ours, theirs = joined["equalizer"], single["equalizer"]
    # Errors are judged beside the noise that each stream has anyway.
    miss = np.abs(ours.array() - theirs.array())
    assert (miss <= 1e-4 + 2e-3 * np.sqrt(theirs.array("variances"))).all()
    for column in ("variances", "predicted_ber"):
        np.testing.assert_allclose(ours.array(column), theirs.array(column), 5e-3, 1e-9)
    assert (result.bit_errors, result.draws) == (expected.bit_errors, expected.draws)


def test_the_symbols_are_the_unbiased_dense_mmse(side_by_side):
    link = Link(**SMALL, controller=off_grid, delay_offset=0.3, equalizer__exact=True)
    before, after = Keeper(link.demodulator), Keeper(link.equalizer)
    link.graph.connect(link.demodulator, before)
    link.graph.connect(link.equalizer, after)
    link.run("inline")
    assert max(side_by_side) > 1
    for frame, symbols in zip(before.batches, after.array(), strict=True):
        (h,) = dsp.effective_channel(stamped_waveform(frame), stamped_paths(frame))
        w = dense.mmse_filter(h, link.noise_var)
        np.testing.assert_allclose(symbols, w @ frame.data[0] / np.diag(w @ h), atol=1e-3)


@pytest.mark.parametrize("case", ["fcda", "ep", "ragged", "no Doppler", "one-tap"])
def test_a_frame_is_the_same_to_the_bit_in_any_batch(case):
    settings = CASES[case] | {"hold": 2}
    whole = kept(**settings)[1]["equalizer"]
    for placement, batch in (("inline", 1), ("threads", 7)):
        cut = kept(placement, **settings, batch=batch)[1]["equalizer"]
        for column in (None, "variances", "predicted_ber"):
            np.testing.assert_array_equal(cut.array(column), whole.array(column))


def test_processes_and_replicas_count_the_same():
    expected = Link(**SMALL).run("inline")
    assert Link(**SMALL, batch=16, replicas=2).run().bit_errors == expected.bit_errors > 0


def test_a_subclass_and_a_replaced_method_get_plain_batches():
    seen = []

    class Sink(blocks.BerSink):
        def count(self, frames):
            seen.append(frames.tags["draw"])
            return super().count(frames)

    Link(**SMALL, sink=Sink()).run("inline")
    link = Link(**SMALL)
    link.sink.count = lambda frames: seen.append(frames.tags["draw"])
    link.run("inline")
    assert seen == [*range(40)] * 2


def test_a_subclass_of_the_equalizer_gets_plain_batches_though_its_attributes_were_read():
    class Own(blocks.Equalizer):
        def process(self, frames):
            assert frames.tags["draw"] == frames.index
            return super().process(frames)

    assert (own := Own()).per_frame_tags
    assert Link(**SMALL, blocks={"equalizer": own}).run("inline").frames == 40


def test_a_users_equalizer_gets_the_paths_of_one_draw():
    seen = []

    def own(y, state):
        seen.append(state.paths.dopplers.tolist())
        return y

    link = Link(**SMALL | {"equalizer": own, "hold": 4})
    link.run("inline")
    assert seen == [link.fading.draw(number).dopplers.tolist() for number in range(10)]


@pytest.mark.parametrize("place", ["after fading", "after controller", "after modulator"])
def test_a_released_block_in_one_stream_changes_no_count(place):
    class Same(Block):
        def __init__(self, block):
            self.inputs = self.outputs = dict(block.outputs)

        def process(self, frames):
            return frames

    link = Link(**SMALL)
    edited = Link(**SMALL, blocks={place: Same(getattr(link, place.split()[1]))})
    assert edited.run("inline").bit_errors == link.run("inline").bit_errors


class PassOn(Block):
    per_frame_tags = True

    def __init__(self, kind):
        self.inputs = self.outputs = {kind.name: kind}
        self.lengths = []

    def process(self, frames):
        self.lengths.append(len(frames))
        return frames


@pytest.mark.parametrize(
    ("place", "kind"),
    {
        "after fading": kinds.PATHS,
        "after controller": kinds.TUNING,
        "after modulator": kinds.SAMPLES,
        "after emulator": kinds.SAMPLES,
        "after demodulator": kinds.DEMODULATED,
        "after equalizer": kinds.SYMBOLS,
    }.items(),
)
def test_a_block_that_opts_in_gets_whole_batches_and_so_does_the_solver(place, kind, side_by_side):
    result = Link(**SMALL, blocks={place: (own := PassOn(kind))}).run("inline")
    assert own.lengths == [40] == side_by_side
    assert result.bit_errors == Link(**SMALL).run("inline").bit_errors


def dense_mmse(y, state):
    h = state.matrices()
    w = np.array([dense.mmse_filter(each, state.noise_var) for each in h])
    return (w @ y[..., None])[..., 0] / np.einsum("fij,fji->fi", w, h)


@pytest.mark.parametrize("hold", [1, 200])
@pytest.mark.parametrize("case", ["fcda", "fixed c1", "otfs", "3gpp"])
def test_an_equalizer_that_opts_in_gets_a_row_a_frame_in_one_call(case, hold):
    shapes = []

    def own(y, state):
        shapes.append(state.paths.dopplers.shape[:-1])
        return dense_mmse(y, state)

    own.per_frame_tags = True
    settings = SMALL | CASES[case] | {"hold": hold, "equalizer": own}
    errors = Link(**settings).run("inline").bit_errors
    assert shapes == [(40,)]
    assert errors == Link(**settings | {"equalizer": dense_mmse}).run("inline").bit_errors > 0


def test_check_block_finds_a_block_that_opts_in_wrongly():
    class Reads(PassOn):
        def process(self, frames):
            return frames.with_data(frames.data * np.float32(frames.tags["delays"][1]))

    class TakesTheFirst(PassOn):
        def process(self, frames):
            return frames.with_data(frames.data * np.float32(frames.per_frame("delays")[0, 1]))

    check_block(PassOn(kinds.SAMPLES))
    for wrong, how in ((Reads, "KeyError"), (TakesTheFirst, "differs")):
        with pytest.raises(AssertionError, match=f"does not take per-frame tags.*{how}"):
            check_block(wrong(kinds.SAMPLES))


@pytest.mark.parametrize("settings", [{}, {"c1_index": 2}])
def test_the_controller_tunes_once_a_draw(settings):
    link = Link(**SMALL | settings | {"hold": 5, "frames": 40})
    link.fading.batch = 13
    link.run("inline")
    assert link.controller.report() == {"tunings": 8}


def test_a_draw_that_does_not_fit_fails_only_a_stream_that_reaches_it():
    def rule(paths, noise_var, n, prefix):
        if paths.dopplers[0] == late:
            raise ValueError("too late")
        return dsp.Waveform(n, 0, 0, prefix)

    link = Link(**SMALL | {"frames": 5}, controller=rule)
    late = link.fading.draw(6).dopplers[0]
    link.graph.run("inline")  # The fading source has not been told where the stream ends.
    assert link.sink.report()["frames"] == 5


def test_a_tap_and_a_change_meet_plain_tags():
    link = Link(**SMALL | {"frames": None, "c1_index": 1})
    with link.start("threads") as running:
        tap = running.flowgraph.tap(link.equalizer)
        running.set(controller="hs-jcps", band=8, equalizer="lc-bmmse")
        deadline = time.monotonic() + 60
        while not (tap.latest and tap.latest.tags.get("change")) and time.monotonic() < deadline:
            time.sleep(0.02)
    sample = tap.latest
    assert (len(sample), sample.tags["draw"]) == (1, sample.index)
    assert sample.tags["dopplers"] == link.fading.draw(sample.index).dopplers.tolist()
    assert len(sample.tags["widths"]) == 3
