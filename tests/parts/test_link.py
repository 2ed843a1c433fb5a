"""Users' parts and blocks in the standard link."""

import tracemalloc
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest

from afdm_blocks import blocks, channels, dsp, testing
from afdm_blocks.blocks import stamps
from afdm_blocks.kinds import DEMODULATED, PATHS, SAMPLES, SYMBOLS
from afdm_blocks.link import Link
from afdm_blocks.runtime import Block, Flowgraph, RunError
from flowgraphs.own_parts import DftSpread
from tests import dense
from tests.link.emulated.test_live_settings import arrival
from tests.parts import own


def run(placement="inline", **settings):
    return Link(**{**own.SMALL, "frames": 160, "equalizer": "mmse", **settings}).run(placement)


@pytest.mark.parametrize(
    "more", [{}, {"waveform": "otfs"}, {"csi": "estimated", "subcarriers": 64}]
)
def test_a_dense_lmmse_counts_the_errors_of_mmse(more):
    ours, theirs = run(**more), run(equalizer=own.lmmse, **more)
    assert theirs.bit_errors == ours.bit_errors > 100
    assert theirs.predicted_ber is None


@pytest.mark.slow
def test_its_variances_give_the_prediction_in_a_process_of_its_own():
    ours, theirs = (
        run(qam=16, equalizer__exact=True),
        run("processes", qam=16, equalizer=own.unbiased),
    )
    assert theirs.bit_errors == ours.bit_errors
    assert theirs.predicted_ber == pytest.approx(ours.predicted_ber, rel=1e-4)


def test_matrices_are_made_only_when_asked_for_and_few_at_a_time():
    def peak(equalizer):
        given = (
            np.ones((400, 256), np.complex64),
            dsp.Waveform(256, 0, 0, 0),
            dsp.Paths([1], [0], [0]),
        )
        tracemalloc.start()
        try:
            dsp.equalize(*given, 0.1, equalizer)
            return tracemalloc.get_traced_memory()[1] / 2**20
        finally:
            tracemalloc.stop()

    assert peak(lambda y, state: y) < 8
    assert 32 < peak(lambda y, state: state.matrices()[:, 0]) < 48  # All at once would be 400.


def test_each_piece_of_a_batch_has_its_own_frames_gains_and_number():
    def told(y, state):
        return y * state.paths.gains + state.first

    paths = dsp.Paths(np.arange(5)[:, None], [0], [0])
    found = dsp.equalize(np.ones((5, 1024)), dsp.Waveform(1024, 0, 0, 0), paths, 0, told, first=10)
    assert found.symbols[:, 0].tolist() == [10, 11, 14, 15, 18]


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda y: y[..., None], r"symbols of shape \(16, 32, 1\), not \(16, 32\)"),
        (lambda y: y * np.nan, "symbols that are NaN"),
        (lambda y: None, "gave None"),
        (lambda y: (y, np.ones(16)), "variances of shape"),
        (lambda y: (y, -1), "negative"),
        (lambda y: 1 / 0, r"raised ZeroDivisionError: division by zero \(test_link.py, line"),
        (lambda y: exit(3), "raised SystemExit"),
    ],
)
def test_a_wrong_answer_names_the_equalizer(answer, words):
    def mine(y, state):
        return answer(y)

    with pytest.raises(RunError, match=f"the equalizer mine .*{words}"):
        run(equalizer=mine)


def fails(*_):
    raise KeyError("here")


@pytest.mark.parametrize(
    "role", ["equalizer", "controller", "waveform", "channel", "constellation"]
)
def test_an_exception_shows_the_users_own_traceback(role):
    with pytest.raises((RunError, ValueError), match=f"the {role} fails raised KeyError") as caught:
        run("threads", **{role: fails})
    (note,) = caught.value.__notes__
    assert 'raise KeyError("here")' in note
    assert "afdm_blocks" not in note.split("\n", 1)[1].replace(__file__, "")


@pytest.mark.parametrize("equalizer", ["mmse", "lc-bmmse"])
def test_a_rule_does_what_its_fixed_c1_does(equalizer):
    fixed = run(c1_index=2, equalizer=equalizer)
    assert run(controller=own.rule, equalizer=equalizer).evm == fixed.evm
    assert run(controller=own.rule, controller__k=1, equalizer=equalizer).evm != fixed.evm


def test_a_rule_may_give_the_widths_too():
    def rule(*given):
        return dsp.Tuning(own.rule(*given, k=1), [1, 2, 0])

    found = run(controller=rule, equalizer="lc-bmmse")
    assert found.evm == run(widths=(1, 2, 0), equalizer="lc-bmmse").evm


def test_a_rule_is_held_to_the_frame_and_to_afdm():
    with pytest.raises(RunError, match="has n = 64 and prefix 6, but the link has 32"):
        run(controller=lambda paths, noise_var, n, prefix: dsp.Waveform(64, 0, 0, prefix))
    with pytest.warns(UserWarning, match="controller has no effect"):
        assert run(controller=own.rule, waveform="ofdm").evm == run(waveform="ofdm").evm


def test_dft_spread_ofdm_matches_a_dense_calculation():
    waveform, paths = DftSpread(32, 3), dsp.Paths([0.8, 0.5j, -0.3], [0, 3, 1], [0.2, -0.6, 0.1])
    sending = dense.daft(32, 0, 0).conj().T @ np.kron(np.eye(4), dense.daft(8, 0, 0))
    each = zip(paths.gains, paths.delays, paths.dopplers, strict=True)
    in_time = sum(gain * dense.path_matrix(waveform, *path) for gain, *path in each)
    h, symbols = sending.conj().T @ in_time @ sending, dense.normal(np.random.default_rng(0), 1, 32)
    y = waveform.demodulate(dsp.convolve(waveform.modulate(symbols), paths, 3))
    np.testing.assert_allclose(y, symbols @ h.T, atol=1e-12)
    np.testing.assert_allclose(dsp.effective_channel(waveform, paths), h, atol=1e-12)

    w, found = dense.mmse_filter(h, 0.1), dsp.equalize(y, waveform, paths, 0.1)
    np.testing.assert_allclose(found.symbols, y @ w.T / (w @ h).diagonal(), atol=1e-9)
    np.testing.assert_allclose(1 / found.variances[0], dense.sinr(w, h, 0.1), rtol=1e-9)


@pytest.mark.parametrize(
    ("waveform", "equalizer", "placement"),
    [
        (DftSpread, "lc-bmmse", "inline"),
        (partial(DftSpread, users=2), "zf", "threads"),
        (DftSpread(32, 8), "mmse", "inline"),
        (own.Matrix, "mmse", "processes"),
    ],
)
def test_an_own_waveform_does_as_predicted(waveform, equalizer, placement):
    result = run(placement, waveform=waveform, equalizer=equalizer, qam=16, frames=480)
    assert result.ber == pytest.approx(result.predicted_ber, rel=0.05)


@pytest.mark.slow
def test_a_rule_may_make_an_own_waveform_for_each_draw():
    def rule(paths, noise_var, n, prefix):
        return DftSpread(n, prefix, 2 if paths.delays[0] else 8)

    assert run("processes", controller=rule).evm == pytest.approx(run(controller=rule).evm)


class AsReleased(dsp.AnyWaveform):
    """A single carrier, written with the names that release 0.1.0 had."""

    n, prefix, c1, delay_bins = 32, 2, 0.0, 1

    def _to_cyclic(self, symbols):
        return symbols

    def _from_cyclic(self, samples):
        return samples


@dataclass(frozen=True)
class Turned(dsp.Waveform):
    def _to_cyclic(self, symbols):
        return super()._to_cyclic(symbols)[..., ::-1]

    def _from_cyclic(self, samples):
        return super()._from_cyclic(samples[..., ::-1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("waveform", "placement"), [(AsReleased(), "processes"), (Turned(32, 3 / 64, 0, 2), "inline")]
)
def test_a_subclass_in_the_modulator_gives_its_true_ber(waveform, placement):
    paths, graph = dsp.Paths([0.8, 0.6j], [0, 2], [0.1, -0.2]), Flowgraph()
    emulator, sink = blocks.ChannelEmulator(), blocks.BerSink()
    graph.connect(blocks.Fading(paths, 0.1, n=32), emulator)
    graph.connect(
        blocks.BitSource(64, 2000), blocks.QamMapper(), blocks.Modulator(waveform), emulator
    )
    graph.connect(emulator, blocks.Demodulator(), blocks.Equalizer("mmse"), sink)
    expected = dsp.predicted_ber(waveform, paths.at_frames(range(200), 32, 2), 0.1)
    assert graph.run(placement)[sink]["ber"] == pytest.approx(expected, rel=0.08)


def test_a_waveform_that_is_not_unitary_is_said_to_be_so():
    class Loud(AsReleased):
        def to_samples(self, symbols):
            return 2 * symbols

        def to_symbols(self, samples):
            return samples / 2

    with pytest.warns(UserWarning, match="Loud .* scales power by 4"):
        stamps.waveform_tags(Loud())


def test_two_classes_of_one_name_are_not_confused():
    def define(step):
        @dataclass
        class Cell(dsp.AnyWaveform):
            n: int
            prefix: int

            def to_samples(self, symbols):
                return np.roll(symbols, step, axis=-1)

            def to_symbols(self, samples):
                return np.roll(samples, -step, axis=-1)

        return Cell

    for kind in (define(1), define(2)):
        assert run(waveform=kind, ebn0=60).bit_errors == 0


def test_tags_never_load_code(tmp_path):
    (tmp_path / "trap.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    address = f"{tmp_path / 'trap.py'}:name"
    for block, kind, tags in (
        (blocks.Equalizer(), DEMODULATED, {"equalizer": address}),
        (blocks.Controller(), PATHS, {"tuner": {"method": address}}),
        (blocks.Controller(), PATHS, {"tuner": {"waveform": address}}),
    ):
        with pytest.raises(ValueError, match="when you make it"):
            block.process(testing.sample(kind).with_tags(**tags))
    assert not (tmp_path / "ran").exists()


def test_a_running_link_can_leave_its_own_parts_and_return_to_them():
    settings = {**own.SMALL, "frames": None, "batch": 16}
    with Link(equalizer=own.lmmse, controller=own.rule, **settings).start("threads") as running:
        assert running.knobs.choices("equalizer")[-1] == "lmmse"
        frames = arrival(running, running.set(equalizer="mmse", controller="fixed"))
        assert ("variances" in frames.columns, frames.tags["c1"]) == (True, 1 / 64)
        frames = arrival(running, running.set(equalizer="lmmse", controller=own.rule))
        assert ("variances" in frames.columns, frames.tags["c1"]) == (False, 2 / 64)
        with pytest.raises(ValueError, match="when you make it"):
            running.set(equalizer=own.unbiased)


@pytest.mark.slow
def test_an_own_channel_has_its_reach_found_and_takes_the_offsets():
    plain, moved = Link(channel=own.two_rays), Link(channel=own.two_rays, delay_offset=2)
    assert (plain.fading.prefix, moved.fading.prefix) == (3, 5)
    model = channels.model("ntn-3tap", n=32)
    assert run(channel=model).evm == run().evm
    offsets = {"doppler_offset": 3000, "delay_offset": 1}
    assert run(model=model, **offsets).evm == pytest.approx(run(**offsets).evm, rel=1e-6)
    with pytest.warns(UserWarning, match="speed has no effect"):
        Link(channel=model, speed=3)
    with pytest.raises(ValueError, match=r"the channel <lambda> gave .* not a dsp\.Paths"):
        Link(channel=lambda rng: [1])


def test_own_points_do_what_the_same_qam_does():
    ours, theirs = (
        run(equalizer="ep", ebn0=12, **each)
        for each in ({"qam": 16}, {"constellation": 3 * dsp.Qam(16).points})
    )
    assert theirs.bit_errors == pytest.approx(ours.bit_errors, rel=0.02)
    assert theirs.predicted_ber == pytest.approx(ours.predicted_ber, rel=0.02)


def test_blocks_go_before_after_and_in_place_of_ours():
    louder = run(
        blocks={"after modulator": own.Gain(6), "Before  demodulator": own.Gain(-6)},
        c1_index=2,
        equalizer="zf",
    )
    assert louder.bit_errors == run(ebn0=14, c1_index=2, equalizer="zf").bit_errors
    precoded = {"before modulator": own.Reverse, "after equalizer": own.Reverse()}
    assert run(blocks=precoded, ebn0=60).bit_errors == 0
    assert run(blocks={"equalizer": blocks.Equalizer("zf")}).evm == run(equalizer="zf").evm
    fixed = blocks.Modulator(dsp.Waveform(32, 2 / 64, 1 / 64, 6))
    swapped = {"modulator": fixed, "equalizer": [blocks.Equalizer("mmse"), blocks.Demapper()]}
    assert run(blocks=swapped).bit_errors == run(c1_index=2).bit_errors
    with pytest.raises(ValueError, match=r"no place 'after mapping'.* mapper, modulator"):
        Link(blocks={"after mapping": own.Reverse()})


def test_a_block_that_takes_the_paths_gets_them():
    class Inverter(Block):
        inputs, outputs = {"samples": SAMPLES, "paths": PATHS}, {"samples": SAMPLES}

        def process(self, samples, paths):
            return samples.with_data((samples.data / paths.data).astype("c8"))

    given = {"channel": "rayleigh", "speed": 0, "ebn0": 60, "equalizer": lambda y, state: y}
    assert run(blocks={"before emulator": Inverter()}, **given).bit_errors == 0
    assert run(**given).ber > 0.2


def test_pilots_may_take_the_place_of_the_last_symbols():
    class Shorten(own.Reverse):
        def process(self, frames):
            return frames.with_data(frames.data[:, :24])

    result = run(blocks={"before sink": Shorten()}, subcarriers=64, ebn0=60)
    assert (result.bits, result.bit_errors) == (160 * 48, 0)


def test_blocks_go_into_the_link_with_estimated_channels_too():
    class Spy(Block):
        inputs = outputs = {"symbols": SYMBOLS}

        def process(self, frames):
            return frames.with_data(-frames.data)

    given = {"csi": "estimated", "subcarriers": 64, "ebn0": 40, "channel": "awgn", "frames": 32}
    assert run(blocks={"after guard_remover": Spy()}, **given).ber == 1


class Forget(Block):
    """Tells what follows that there is no Doppler."""

    inputs = outputs = {"paths": PATHS}
    stateless = True

    def process(self, paths):
        return paths.with_tags(dopplers=[0.0] * paths.data.shape[1])


def test_a_block_before_the_controller_leaves_the_channel_as_it_is():
    given = {"waveform": "ofdm", "equalizer": "one-tap", "ebn0": 25}
    assert run(blocks={"before controller": Forget()}, **given).evm == run(**given).evm
    assert run(blocks={"after fading": Forget()}, **given).evm < run(**given).evm / 2


@pytest.mark.parametrize("equalizer", ["mmse", own.lmmse])
def test_the_equalizer_is_kept_where_no_controller_names_it(equalizer):
    fixed = blocks.Modulator(dsp.Waveform(32, 2 / 64, 1 / 64, 6))
    found = run(blocks={"modulator": fixed}, equalizer=equalizer)
    assert found.bit_errors == run(c1_index=2).bit_errors


def test_a_block_that_spoils_the_frames_is_named():
    with pytest.raises(RunError, match=r"must be finite.*your block Gain"):
        run(blocks={"after modulator": own.Gain(np.nan)})


def test_a_rule_whose_paths_overflow_the_band_keeps_the_whole_band():
    with pytest.warns(UserWarning, match="do not fit band 16"):
        found = run(controller=partial(own.rule, k=5), equalizer="lc-bmmse")
    assert found.ber == pytest.approx(found.predicted_ber, rel=0.1)


def test_waveforms_that_differ_in_no_field_are_told_apart():
    class Rolled(dsp.Waveform):
        def __init__(self, step):
            super().__init__(32, 0, 0, 2)
            object.__setattr__(self, "step", step)

        def to_samples(self, symbols):
            return super().to_samples(np.roll(symbols, self.step, axis=-1))

        def to_symbols(self, samples):
            return np.roll(super().to_symbols(samples), -self.step, axis=-1)

    given = (dsp.Paths([0.8, 0.6], [0, 2], [0, 0]), 0.1)
    plain, rolled = (dsp.equalize(np.ones(32), Rolled(k), *given).variances for k in (0, 3))
    np.testing.assert_allclose(rolled, np.roll(plain, -3), rtol=1e-9)
    assert stamps.waveform_tags(Rolled(0)) != stamps.waveform_tags(Rolled(3))


@pytest.mark.parametrize(
    ("channel", "words"),
    [
        (lambda rng: own.two_rays(np.random.default_rng()), "same generator"),
        (lambda rng: dsp.Paths([2], [0], [rng.random()]), "mean power of 4"),
    ],
)
def test_a_channel_that_breaks_the_rules_gets_a_warning(channel, words):
    with pytest.warns(UserWarning, match=words):
        Link(channel=channel, frames=1)


def test_a_precoder_that_subclasses_the_waveform_keeps_afdms_diversity():
    class Reversed(dsp.Waveform):
        def to_samples(self, symbols):
            return super().to_samples(symbols[..., ::-1])

        def to_symbols(self, samples):
            return super().to_symbols(samples)[..., ::-1]

    link = {"equalizer": "mmse", "subcarriers": 32, "hold": 1, "frames": 300, "ebn0": 15}
    own, afdm, ofdm = (
        Link(**link, **more).run("inline").predicted_ber
        for more in (
            {"waveform": lambda n, prefix: Reversed(n, 3 / (2 * n), 0, prefix)},
            {"c1_index": 3},
            {"waveform": "ofdm"},
        )
    )
    assert own == pytest.approx(afdm, rel=0.02) and own < ofdm / 2


def test_a_mapper_that_stamps_no_constellation_is_told_how():
    class Bare(blocks.QamMapper):
        def process(self, bits):
            return bits.with_data(self.constellation.map(bits.data))

    with pytest.raises(RunError, match=r"no 'qam' tag.*with_tags\(\*\*constellation.tags\(\)\)"):
        Link(blocks={"mapper": Bare()}, equalizer="mmse", frames=2).run("inline")
