import math

import numpy as np
import pytest
from scipy import special

from afdm_blocks import blocks, dsp, testing
from afdm_blocks.link import Link
from afdm_blocks.parts.guard import Mismatch, PartError
from afdm_blocks.runtime import RunError

SMALL = {"subcarriers": 64, "equalizer": "mmse", "c1_index": 3, "hold": 1, "frames": 200}


class Repeat:
    """Each bit three times."""

    k, n = 1, 3

    def encode(self, bits):
        return bits.repeat(3, axis=1)

    def decode(self, llrs):
        return llrs.sum(axis=1, keepdims=True) < 0


def lmmse(y, state):
    h, (frames, n) = state.matrices(), y.shape
    means, variances = state.prior or (np.zeros((frames, n)), np.ones(frames))
    gram = h.conj().mT @ h + (state.noise_var / variances)[:, None, None] * np.eye(n)
    w = np.linalg.solve(gram, h.conj().mT)
    gains = np.einsum("fkn,fnk->fk", w, h).real
    steps = np.einsum("fkn,fn->fk", w, y - np.einsum("fnk,fk->fn", h, means))
    return means + steps / gains, variances[:, None] * (1 / gains - 1)


lmmse.takes_prior = True


def run(**settings):
    return Link(**settings).run("inline")


def q(x):
    return special.ndtr(-x)


class Errors(blocks.BerSink):
    def __init__(self):
        super().__init__("bits")
        self.each, self.rounds = [], []

    def process(self, frames):
        self.each += self.count(frames).tolist()
        self.rounds += frames.columns.get("turbo_rounds", np.empty(0)).tolist()


def errors(**settings):
    run(sink=(sink := Errors()), **settings)
    return np.array(sink.each), np.array(sink.rounds)


def test_repetition_gains_nothing_when_eb_n0_counts_information_bits():
    result = run(code=Repeat, channel="awgn", subcarriers=96, equalizer="mmse", ebn0=3, frames=3000)
    assert result.bits == 3000 * 64
    assert result.ber == pytest.approx(q(math.sqrt(2 * 10**0.3)), rel=0.05)
    assert result.raw_ber == pytest.approx(q(math.sqrt(2 * 10**0.3 / 3)), rel=0.02)
    assert result.predicted_ber is None
    assert result.goodput == pytest.approx((1 - result.fer) * 64 * 15e3)


def test_es_n0_is_not_charged_and_the_prefix_costs_goodput():
    link = Link(code="1/4", esn0=30, channel="awgn", prefix=64, frames=3)
    assert link.noise_var == pytest.approx(1e-3)
    assert link.run("inline").goodput == pytest.approx(128 * 15e3 * 256 / 320)


def test_in_white_noise_the_link_errs_as_the_bare_code_does():
    code, rng, variance = dsp.Ldpc(256, 512), np.random.default_rng(0), 10**-0.15
    bits = rng.integers(0, 2, (3000, 256), np.uint8)
    heard = 1 - 2.0 * code.encode(bits) + rng.normal(0, variance**0.5, (3000, 512))
    bare = (code.decode(2 * heard / variance) != bits).any(axis=1).mean()
    assert 0.05 < bare < 0.5
    result = run(code=0.5, channel="awgn", equalizer="mmse", ebn0=1.5, frames=3000)
    assert result.fer == pytest.approx(bare, abs=0.03)


@pytest.mark.parametrize(
    ("rate", "length", "words", "bits"),
    [("1/2", 512, 1, 256), ("3/4", 32768, 3, 24576), ("1/5", 32768, 2, 6554), (2 / 3, 50, 1, 33)],
)
def test_words_fill_the_frame(rate, length, words, bits):
    encoder = blocks.Encoder(rate, length)
    assert (encoder._framing.words, encoder.bits) == (words, bits)
    sent = np.random.default_rng(0).integers(0, 2, (3, bits))
    llrs = 8 - 16.0 * testing.run_block(encoder, sent).data
    assert (testing.run_block(blocks.Decoder(rate, length), llrs).data == sent).all()


def test_frames_are_scrambled_and_interleaved():
    coded = testing.run_block(blocks.Encoder(Repeat, 3000), [[0] * 1000, [1] * 100 + [0] * 900])
    assert coded.data[0].mean() == pytest.approx(0.5, abs=0.04)
    assert (coded.data[0] != coded.data[1]).reshape(3, -1).sum(axis=1).min() > 70


@pytest.mark.parametrize(
    "settings",
    [
        {"waveform": "ofdm", "equalizer": "one-tap", "speed": 100},
        {"waveform": "otfs", "constellation": "8psk"},
        {"waveform": "ocdm", "constellation": "bpsk", "equalizer": "zf"},
        {"equalizer": "ep", "constellation": "16apsk"},
        {"equalizer": "lc-bmmse", "c1_index": 1, "hold": 4},
        {"code": dsp.Ldpc(64, 128), "qam": 64, "ebn0": 14},
    ],
    ids=str,
)
def test_turbo_loses_no_frame_and_works_only_on_those_that_fail(settings):
    given = {"subcarriers": 64, "equalizer": "mmse", "hold": 1, "frames": 200, "code": "3/4"}
    given |= {"ebn0": 9, "controller": "fixed"} | settings
    (once, _), (again, rounds) = errors(**given), errors(**given, turbo=3)
    assert 0 < np.count_nonzero(again) < np.count_nonzero(once) < 150
    assert not again[once == 0].any()
    assert rounds[once == 0].mean() < 0.1
    assert rounds.max() == 3


@pytest.mark.parametrize(("qam", "ebn0", "gain"), [(4, 8.5, 1.3), (16, 12.5, 2)])
def test_five_rounds_gain_decibels(qam, ebn0, gain):
    given = SMALL | {"subcarriers": 256, "qam": qam, "code": "3/4", "frames": 1500}
    assert 0.07 < run(**given, ebn0=ebn0, turbo=5).fer < run(**given, ebn0=ebn0 + gain).fer < 0.15


def test_the_rounds_are_those_of_a_dense_equalizer_that_takes_the_prior():
    given = SMALL | {"code": "3/4", "ebn0": 11, "qam": 16, "turbo": 4}
    ours, dense = errors(**given), errors(**given | {"equalizer": lmmse})
    assert np.count_nonzero(dense[1] * (dense[0] == 0)) > 15
    assert np.count_nonzero((ours[0] > 0) != (dense[0] > 0)) <= 3


def test_an_equalizer_that_takes_a_prior_makes_the_rounds_itself():
    def deaf(y, state):
        return (0 * y, 1e3) if state.prior else lmmse(y, state)

    given = SMALL | {"code": "3/4", "ebn0": 8, "equalizer": deaf, "frames": 60}
    link = Link(**given, turbo=2)
    assert (result := link.run("inline")).frame_errors < (once := run(**given).frame_errors)
    assert "deaf takes no prior" in link.notes(result)[0]
    deaf.takes_prior = True
    assert run(**given, turbo=2).frame_errors == once


@pytest.mark.parametrize("hold", [1, 200])
def test_batches_and_replicas_change_no_count(hold):
    given = SMALL | {"code": "3/4", "ebn0": 5, "turbo": 3, "hold": hold}
    one, other = run(**given), Link(**given, batch=7, replicas=2).run("threads")
    assert one.turbo_rounds > 0.1
    assert (one.bit_errors, one.turbo_rounds) == (other.bit_errors, other.turbo_rounds)


def test_an_equalizer_without_variances_loses_little():
    given = SMALL | {"code": "1/2", "ebn0": 6}
    told = run(**given).frame_errors
    bare = run(**given | {"equalizer": lambda y, state: lmmse(y, state)[0]}).frame_errors
    assert told > 30
    assert bare == pytest.approx(told, rel=0.2)


@pytest.mark.parametrize("turbo", [0, 2])
def test_under_an_untold_impairment_llrs_are_not_too_sure(turbo):
    given = {"code": "3/4", "qam": 16, "clip": 2, "channel": "awgn", "ebn0": 60, "frames": 300}
    given |= {"equalizer": "mmse"}
    trusting = run(**given, blocks={"demapper": blocks.Demapper(soft=True)})
    assert run(**given, turbo=turbo).frame_errors == 0 < trusting.frame_errors


def test_a_function_makes_a_code_for_the_frame():
    def halved(bits, share=2):
        return dsp.Ldpc(bits // share, bits)

    given = SMALL | {"ebn0": 5}
    assert run(**given, code=halved).bit_errors == run(**given, code="2/4").bit_errors > 0
    assert Link(code=halved, code__share=4).frame_bits == 128
    assert run(**given, code="1/2", code__iterations=1).fer > run(**given, code="1/2").fer


@pytest.mark.parametrize(
    ("settings", "error", "words"),
    [
        ({"code": 1}, ValueError, "between 0 and 1"),
        ({"code": "1/0"}, ValueError, "between 0 and 1"),
        ({"code": "nan"}, ValueError, "between 0 and 1"),
        ({"code": "polar"}, ValueError, "FILE.py:NAME"),
        ({"code": [1, 2]}, ValueError, "a code is a rate"),
        ({"code": 0.999}, Mismatch, "no LDPC code of rate 999/1000"),
        ({"code": dsp.Ldpc(500, 1000)}, Mismatch, "a frame only 512"),
        ({"code": Repeat, "csi": "estimated"}, ValueError, "on the air the code is a rate"),
        ({"code": "1/2", "csi": "estimated", "code__iterations": 5}, ValueError, "are fixed"),
        ({"code": "1/2", "turbo": -1}, ValueError, "turbo must be"),
        ({"code": Repeat, "turbo": 1}, Mismatch, "decode_soft, and Repeat has none"),
        ({"code": lambda bits: 1 / 0}, PartError, "the code <lambda> raised ZeroDivisionError"),
        ({"code": dsp.Ldpc}, PartError, "from a frame's bits alone"),
        ({"code": lambda bits: bits}, PartError, "has no k"),
    ],
)
def test_refusals(settings, error, words):
    with pytest.raises(error, match=words):
        Link(**settings)


@pytest.mark.parametrize(
    ("method", "words"),
    [
        ({"decode": lambda self, llrs: llrs}, "the code Bad gave shape"),
        ({"decode": lambda self, llrs: llrs[:, :1] + 2}, "the code Bad gave other values"),
        ({"encode": lambda self, bits: bits.nothing}, "the code Bad raised AttributeError"),
    ],
)
def test_a_faulty_code_is_named(method, words):
    with pytest.raises((RunError, PartError), match=words):
        run(**SMALL, code=type("Bad", (Repeat,), method), qam=64)


def test_warnings():
    with pytest.warns(UserWarning, match="turbo has no effect here: it is for a link with a code"):
        Link(turbo=2, code="none")
    with pytest.warns(UserWarning, match="leave 112 of a frame's 512 empty"):
        Link(code=dsp.Ldpc(100, 200))
