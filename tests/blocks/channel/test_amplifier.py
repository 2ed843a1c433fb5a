from functools import partial

import numpy as np
import pytest
from scipy import integrate, special

from afdm_blocks import dsp
from afdm_blocks.blocks.channel.amplifier import Amplifier
from afdm_blocks.dsp.propagation.amplifier import AMPLIFIERS, rapp
from afdm_blocks.link import Link
from afdm_blocks.parts.guard import PartError
from afdm_blocks.runtime import Frames
from afdm_blocks.testing import check_block, run_block

LIMITER = partial(rapp, smoothness=1000)


def gaussian(frames, n):
    pairs = np.random.default_rng(1).standard_normal((frames, n, 2)) / np.sqrt(2)
    return pairs.view(complex)[..., 0].astype(np.complex64)


def through(block, samples, prefix=0):
    tags = {"n": samples.shape[1] - prefix, "prefix": prefix}
    return block.process(Frames(0, samples.astype(np.complex64), tags)).data


def saleh(x):
    return 2 * x / (1 + abs(x) ** 2) * np.exp(1j * np.pi / 3 * abs(x) ** 2 / (1 + abs(x) ** 2))


def cubic(x):
    return x - 0.1 * x * abs(x) ** 2


@pytest.mark.parametrize("p", [0.5, 2, 3, 10])
def test_rapp_is_the_formula(p):
    x = np.concatenate([[0], np.geomspace(1e-4, 1e4, 99)]) * np.exp(0.7j)
    expected = x / (1 + abs(x) ** (2 * p)) ** (0.5 / p)
    np.testing.assert_allclose(AMPLIFIERS.find(partial(rapp, smoothness=p))(x), expected, 3e-6)


@pytest.mark.parametrize("n", [16, 15])
def test_it_equals_a_direct_sum_of_tones(n):
    x, k = gaussian(3, n), np.arange(n) - n // 2
    coarse, fine = (np.exp(2j * np.pi * np.outer(k, np.arange(m) / m)) for m in (n, 4 * n))
    wide = saleh(x @ coarse.conj().T / n @ fine * 10 ** (-3 / 20))
    y = wide @ fine.conj().T / (4 * n) @ coarse
    y /= (y * x.conj()).sum(axis=1, keepdims=True) / (abs(x) ** 2).sum(axis=1, keepdims=True)
    out = through(Amplifier(saleh, 3), np.hstack([x[:, -4:], x]), prefix=4)
    np.testing.assert_allclose(out, np.hstack([y[:, -4:], y]), atol=1e-5)


@pytest.mark.parametrize("backoff", [0, 4])
def test_a_limiter_has_the_gain_and_power_of_bussgangs_theorem(backoff):
    block, ratio = Amplifier(LIMITER, backoff), 10 ** (backoff / 10)
    through(block, gaussian(100, 1024))
    power = 1 - np.exp(-ratio)
    gain = power + np.sqrt(np.pi * ratio) / 2 * special.erfc(np.sqrt(ratio))
    report = block.report()
    assert report["output_backoff_db"] == pytest.approx(10 * np.log10(ratio / power), abs=0.03)
    assert report["distortion_loss_db"] == pytest.approx(10 * np.log10(power / gain**2), rel=0.03)


def test_rapp_has_the_gain_and_power_of_the_integrals_over_a_rayleigh_envelope():
    def mean(f):
        return integrate.quad(lambda r: f(r / 2) * 2 * r * np.exp(-r * r), 0, 10)[0]

    power = mean(lambda a: a**2 / (1 + a**4) ** 0.5)
    linear = mean(lambda a: a**2 / (1 + a**4) ** 0.25) ** 2 * 4
    block = Amplifier(backoff=20 * np.log10(2))
    through(block, gaussian(100, 1024))
    report = block.report()
    assert report["output_backoff_db"] == pytest.approx(-10 * np.log10(power), abs=0.03)
    assert report["distortion_loss_db"] == pytest.approx(10 * np.log10(power / linear), rel=0.04)


def test_two_thirds_of_third_order_distortion_fall_in_the_band():
    """At the symbol rate all of it would, which is 1.8 dB more."""
    block, x, power = Amplifier(cubic, 3), gaussian(200, 1024), 10**-0.3
    error = through(block, x) - x
    expected = 10 * np.log10((1 - 0.2 * power) ** 2 / (2 / 3 * 2 * 0.1**2 * power**2))
    assert -10 * np.log10(np.mean(abs(error) ** 2)) == pytest.approx(expected, abs=0.2)
    assert block.report()["sdr_db"] == pytest.approx(expected, abs=0.2)


def test_a_constant_envelope_comes_out_unchanged_and_so_does_silence():
    x = np.exp(2j * np.pi * 3 / 32 * np.arange(-4, 32)) * [[1], [0]]
    np.testing.assert_allclose(through(Amplifier(saleh, 0), x, prefix=4), x, atol=1e-5)


def test_a_prefix_that_is_not_cyclic_is_kept_and_distorted_like_the_rest():
    x = dsp.Waveform(64, 0.0123, 0.01, prefix=16).modulate(gaussian(400, 64))
    np.testing.assert_allclose(through(Amplifier(backoff=60), x, 16), x, atol=1e-5)
    error = abs(through(Amplifier(backoff=0), x, 16) - x) ** 2
    assert error[:, :16].mean() == pytest.approx(error[:, 16:].mean(), rel=0.15)


@pytest.mark.parametrize("model", ["rapp", lambda x: saleh(x) + 0.1 * np.roll(x, 1)])
def test_batches_change_nothing(model):
    check_block(Amplifier(model, 2))
    x = gaussian(70, 262)
    whole, single = Amplifier(model, 2), Amplifier(model, 2)
    rows = [through(single, row[None], 6) for row in x]
    np.testing.assert_array_equal(through(whole, x, 6), np.concatenate(rows))
    assert whole.report() == single.report()


@pytest.mark.slow
def test_16qam_has_the_ber_of_noise_plus_distortion():
    """Saleh's curve also turns the phase, by 13° here."""
    settings = {"channel": "awgn", "qam": 16, "equalizer": "mmse", "frames": 1000, "ebn0": 9}
    link = Link(blocks={"after modulator": Amplifier(saleh, 10)}, **settings)
    sdr = run_block(Amplifier(saleh, 10), gaussian(200, 256), tags={"n": 256, "prefix": 0})
    variance = link.noise_var + 10 ** (-sdr.report["sdr_db"] / 10)
    expected = 3 / 8 * special.erfc(np.sqrt(0.1 / variance))
    assert link.run("inline").ber == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (np.abs, "must give complex samples of shape .32,., but gave float32"),
        (lambda x: x[1:], r"but gave complex64 \(31,\)"),
        (lambda x: None, "but gave None"),
        (lambda x: x * np.nan, "NaN"),
        (lambda x: x * 0, "nothing of its input"),
        (lambda x: x.wrong, "raised AttributeError"),
    ],
)
def test_a_wrong_function_is_named(model, message):
    with pytest.raises(PartError, match=message):
        through(Amplifier(model), gaussian(2, 8))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "saleh"}, "one of rapp"),
        ({"model": 3}, "a name or a function"),
        ({"model": partial(rapp, smoothness=0)}, "smoothness"),
        ({"backoff": np.nan}, "backoff"),
        ({"oversampling": 2}, "from 4 to 16"),
    ],
)
def test_bad_arguments_are_refused_at_once(arguments, message):
    with pytest.raises(ValueError, match=message):
        Amplifier(**arguments)
