import hashlib
from pathlib import Path

import numpy as np
import pytest

from afdm_blocks.dsp import Ldpc
from tests.dsp.codes.reference import SETS, Reference

#: k, n, bits a symbol, and the digest of what Sionna 2.2 and srsRAN make of the bits in
#: vectors.npz. The last word wraps round, which only srsRAN accepts.
VECTORS = [
    (40, 120, 2, "4d8d3add2094cfe8"),
    (292, 336, 4, "e2fb1d3b00c31278"),
    (880, 1056, 1, "51d5275ba47d8c2f"),
    (4000, 14000, 2, "90755ceb5370624b"),
]


def noisy(code, words, ebn0, seed=0):
    rng = np.random.default_rng(seed)
    bits = rng.integers(0, 2, (words, code.k), np.uint8)
    variance = code.n / code.k / 2 / 10 ** (ebn0 / 10)
    noise = np.sqrt(variance) * rng.standard_normal((words, code.n))
    return bits, 2 * (1 - 2.0 * code.encode(bits) + noise) / variance


@pytest.mark.parametrize(("k", "n", "per_symbol", "digest"), VECTORS)
def test_words_are_those_of_other_encoders(k, n, per_symbol, digest):
    with np.load(Path(__file__).with_name("vectors.npz")) as stored:
        coded = Ldpc(k, n, per_symbol).encode(np.unpackbits(stored[str(k)], count=k))
    assert hashlib.sha256(coded.tobytes()).hexdigest()[:16] == digest


@pytest.mark.parametrize("z", sorted(SETS))
def test_every_lifting_size_encodes_as_the_reference_and_decodes(z):
    rng = np.random.default_rng(z)
    for filled, rates in ((22, (0.68, 0.85)), (10, (0.12, 0.25)), (8, (0.2, 0.6)), (6, (0.1, 0.6))):
        k, per_symbol = filled * z - rng.integers(z // 4 + 1), rng.choice([1, 2, 4, 6, 8])
        n = int(k / rng.uniform(*rates) / per_symbol) * per_symbol
        if filled < 10 and k > 560:
            continue
        code, reference = Ldpc(k, n, per_symbol), Reference(k, n, per_symbol)
        bits, llrs = noisy(code, 3, 9, seed=z)
        assert np.array_equal(code.encode(bits), reference.encode(bits))
        decoded = code.decode_soft(llrs)
        assert np.array_equal(decoded.bits, bits)
        assert decoded.passed.all()


@pytest.mark.parametrize(("k", "n", "ebn0"), [(256, 512, 1.4), (384, 512, 2.6), (60, 600, 1)])
def test_it_is_near_the_float_decoder(k, n, ebn0):
    code = Ldpc(k, n, 2)
    bits, llrs = noisy(code, 200, ebn0)
    plain = np.any(Reference(k, n, 2).decode(llrs)[0] != bits, axis=1).sum()
    decoded = code.decode_soft(noisy(code, 200, ebn0 + 0.15)[1])
    wrong = np.any(decoded.bits != bits, axis=1)
    assert 5 < wrong.sum() <= plain
    assert np.sum(wrong == decoded.passed) <= 3


@pytest.mark.parametrize(("k", "n", "ebn0"), [(256, 512, 0), (384, 512, 1), (60, 900, -2)])
def test_soft_output_is_extrinsic_and_means_what_it_says(k, n, ebn0):
    code = Ldpc(k, n, 4)
    bits, llrs = noisy(code, 200, ebn0)
    signs = 1 - 2.0 * code.encode(bits)
    extrinsic = code.decode_soft(llrs).llrs * signs
    assert abs(np.corrcoef(extrinsic.ravel(), (llrs * signs).ravel())[0, 1]) < 0.1
    telling = extrinsic[np.abs(extrinsic) > 0.5]
    promised = np.mean(1 / (1 + np.exp(np.abs(telling))))
    assert np.mean(telling < 0) == pytest.approx(promised, rel=0.25)


@pytest.mark.parametrize("n", [200, 800])
def test_a_word_does_not_depend_on_its_batch(n):
    code = Ldpc(100, n, 2)
    _, llrs = noisy(code, 150, 1)
    together = code.decode_soft(llrs.reshape(3, 50, n))
    assert 0 < together.passed.mean() < 1
    assert np.array_equal(code.decode(llrs), together.bits.reshape(150, 100))
    for index, word in enumerate(llrs):
        for alone, among in zip(code.decode_soft(word), together, strict=True):
            assert np.array_equal(alone, among[divmod(index, 50)])
    assert code.decode_soft(llrs[:0]).llrs.shape == code.encode(np.ones((0, 100))).shape == (0, n)


@pytest.mark.parametrize("scale", [1e-20, 1, 1e4, 1e300])
@pytest.mark.parametrize(("k", "n"), [(1, 8), (768, 1024), (400, 2400)])
def test_clean_words_decode_at_any_scale(k, n, scale):
    code = Ldpc(k, n)
    bits, _ = noisy(code, 40, 0)
    decoded = code.decode_soft(scale * (1 - 2.0 * code.encode(bits)))
    assert np.array_equal(decoded.bits, bits)
    assert decoded.passed.all()
    assert np.isfinite(decoded.llrs).all()


def test_silence_does_not_pass():
    assert not Ldpc(256, 512).decode_soft(np.zeros(512)).passed


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n", [100, 900])
def test_llrs_must_be_finite(value, dtype, n):
    llrs = np.ones((70, n), dtype)
    llrs[-1, -1] = value
    with pytest.raises(ValueError, match="must be finite"):
        Ldpc(40, n).decode(llrs)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Ldpc(0, 8), "k must be a whole number"),
        (lambda: Ldpc(8, 1 << 30), "n must be a whole number"),
        (lambda: Ldpc(64, 64), "raise n"),
        (lambda: Ldpc(8449, 20000), "at most 8448"),
        (lambda: Ldpc(3841, 20000), "at most 3840"),
        (lambda: Ldpc(64, 128, 6), "whole symbols"),
        (lambda: Ldpc(1000, 1010), "too high"),
        (lambda: Ldpc.largest_k(1), "between 0 and 1"),
        (lambda: Ldpc(8, 24).encode(np.full(8, 2)), "0 or 1"),
        (lambda: Ldpc(8, 24).encode(np.ones(9)), "last axis"),
        (lambda: Ldpc(8, 24).decode(np.ones(24, complex)), "real numbers"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
