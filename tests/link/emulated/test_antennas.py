"""The link with several antennas."""

import math

import numpy as np
import pytest

from afdm_blocks import blocks, channels, dsp, kinds, sweep, testing
from afdm_blocks.link import Link
from afdm_blocks.runtime import Block
from tests import dense

THREE = channels.Profile(delays=[0, 1, 2], powers_db=[0, 0, 0], unit="samples")
BEMANI = {"channel": THREE, "normalized_doppler": 2, "subcarriers": 32, "c1_index": 5}
BEMANI |= {"equalizer": "mmse", "hold": 1, "antennas": "2x2", "ebn0": 8}


def run(placement="inline", **settings):
    return Link(**{**BEMANI, "frames": 100, **settings}).run(placement)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("antennas", "correlation", "ebn0", "ber"),
    [
        ("1x1", "low", 8, 2.43e-2),
        ("1x2", "low", 4, 1.03e-2),
        ("2x2", "low", 8, 1.46e-2),
        ("2x2", "high", 8, 1.33e-1),
        ("2x4", "low", 2, 5.35e-3),
        ("4x4", "low", 4, 2.32e-2),
    ],
)
def test_the_ber_is_that_of_a_dense_simulation(antennas, correlation, ebn0, ber):
    result = run(antennas=antennas, correlation=correlation, ebn0=ebn0, frames=20_000)
    assert result.ber == pytest.approx(ber, rel=0.04)
    # Between like antennas, a symbol has one strong interferer, which is far from Gaussian.
    assert result.predicted_ber == pytest.approx(ber, rel=0.1 if correlation == "high" else 0.04)


def rayleigh_ber(branches, ebn0):
    """QPSK behind maximal-ratio combining of independent branches."""
    one = (1 - math.sqrt(1 / (1 + 10 ** (-ebn0 / 10)))) / 2
    terms = (math.comb(branches - 1 + k, k) * (1 - one) ** k for k in range(branches))
    return one**branches * sum(terms)


@pytest.mark.parametrize(("branches", "ebn0"), [(2, 32), (4, 15)])
def test_flat_rayleigh_meets_the_closed_form_at_1e_7_with_importance_sampling(branches, ebn0):
    flat = {"channel": "rayleigh", "speed": 0, "subcarriers": 64, "equalizer": "mmse", "hold": 1}
    given = {"deep_fades": True, "bound": True, "frames": 3000, "c1_index": 1, "workers": 1}
    (point,) = sweep.run(antennas=f"1x{branches}", ebn0=ebn0, **flat, **given).points
    expected = rayleigh_ber(branches, ebn0)
    assert 5e-8 < expected < 2e-7 and point.bound == pytest.approx(expected, rel=1e-3)
    assert point.ci_low < expected < point.ci_high < 3 * point.ci_low


def test_a_users_dense_equalizer_counts_what_mmse_does():
    def lmmse(y, state):
        h = state.matrices()
        gram = h.conj().mT @ h + state.noise_var * np.eye(h.shape[2])
        return np.linalg.solve(gram, h.conj().mT @ y[..., None])[..., 0]

    given = {"antennas": "2x3", "ebn0": 2}
    assert run(equalizer=lmmse, **given).bit_errors == run(**given).bit_errors > 100


@pytest.mark.parametrize(
    "more",
    [
        {"equalizer": "ep", "hold": 7, "correlation": "medium", "prefix": 1},
        {"equalizer": "lc-bmmse", "c1_index": None, "hold": 30},
        {"estimator": "data-aided", "subcarriers": 128, "c1_index": 7, "frames": 20},
        {"waveform": "otfs", "c1_index": None, "code": "3/4", "turbo": 2, "ebn0": 3},
    ],
)
@pytest.mark.filterwarnings("ignore:the channel needs a prefix")
def test_batches_and_placements_do_not_change_the_counts(more):
    one, other = run(**more), run("threads", batch=7, **more)
    assert one.bit_errors == other.bit_errors > 0


@pytest.mark.slow
def test_processes_count_the_same():
    assert run("processes", replicas=2, batch=16).bit_errors == run().bit_errors


def test_the_first_pair_has_the_realizations_and_the_noise_of_one_antenna():
    one, two = (Link(**BEMANI | {"antennas": each}).dataset(5) for each in ("1x1", "1x2"))
    np.testing.assert_array_equal(two["gains"][:, 0, 0], one["gains"])
    np.testing.assert_array_equal(two["received"][:, :32], one["received"])


def test_a_data_set_has_one_antenna_after_another():
    data = Link(**BEMANI | {"antennas": "2x3", "ebn0": 100}).dataset(4, matrices=True)
    sent = (data["matrices"] @ data["symbols"][..., None])[..., 0]
    assert data["matrices"].shape == (4, 96, 64)
    np.testing.assert_allclose(data["received"], sent, atol=1e-4)


@pytest.mark.parametrize("waveform", ["afdm", "otfs", "ofdm"])
def test_each_transmit_antenna_has_a_pilot_and_every_pair_is_estimated(waveform):
    given = {"subcarriers": 256, "c1_index": None, "waveform": waveform, "ebn0": 12, "frames": 40}
    perfect, omp, aided = (
        run(estimator=each, pilot_snr=30, **given) for each in ("perfect", "omp", "data-aided")
    )
    # One pair alone has −22.4 dB with omp.
    assert 10 * math.log10(omp.nmse) < -20 and 10 * math.log10(aided.nmse) < -28
    assert aided.evm < 1.05 * perfect.evm < 1.05 * omp.evm
    if waveform == "afdm":  # Yin et al.'s (Q + 1)·T + Q
        assert perfect.data_share == 1 - (21 * 2 + 20) / 256


def test_ep_and_turbo_rounds_gain_and_their_variances_hold():
    mmse, ep = (run(equalizer=each, ebn0=4, frames=400) for each in ("mmse", "ep"))
    assert ep.ber < 0.6 * mmse.ber and ep.predicted_ber == pytest.approx(ep.ber, rel=0.3)
    coded = {"code": "3/4", "qam": 16, "ebn0": 7}
    assert run(turbo=4, **coded).frame_errors < 0.7 * run(**coded).frame_errors


def test_noisy_gains_count_as_noise_from_every_stream():
    result = run(csi_error=0.005, ebn0=30, antennas="2x4", frames=500)
    assert result.nmse == pytest.approx(0.015, rel=0.06)
    assert result.evm**2 == pytest.approx(
        run(esn0=-10 * math.log10(0.0305), ebn0=15, antennas="2x4", frames=500).evm ** 2, rel=0.1
    )


class Quantizer(Block):
    inputs = outputs = {"samples": kinds.SAMPLES}

    def process(self, frames):
        return frames.with_data(np.round(2 * frames.data) / 2)


class AnyQuantizer(Quantizer):
    takes_antennas = True


def test_a_block_that_says_so_takes_antennas():
    testing.check_block(kinds.with_antennas(AnyQuantizer()))
    assert run(blocks={"after emulator": AnyQuantizer()}).evm > run().evm
    assert (
        run(blocks={"equalizer": blocks.Equalizer("ep")}).bit_errors
        == run(equalizer="ep").bit_errors
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"antennas": "5x8"}, "past the limit: give 1 to 4 transmit"),
        ({"antennas": "2 by 2"}, "written TXxRX"),
        ({"antennas": "4x8", "subcarriers": 4096, "channel": "eva"}, "past the limit of 2,097,152"),
        ({"antennas": "2x1", "equalizer": "zf"}, "zf cannot separate 2 streams"),
        ({"equalizer": "mp"}, "mp equalizer is for one antenna"),
        ({"equalizer": "ml", "subcarriers": 16}, "ml takes at most"),
        ({"phase_noise": 10}, "phase_noise 10 is for one antenna"),
        ({"csi": "estimated"}, "give an estimator in its place"),
        (
            {"blocks": {"after emulator": Quantizer()}},
            "Quantizer is for one antenna.*takes_antennas",
        ),
        ({"correlation": 1.2}, "the correlation at rx must be .* from 0 to 1"),
        ({"channel": channels.Replay([[1, 0.5j]])}, "the replay is for antennas 1x1, not 2x2"),
        ({"correlation": [[1, 2], [2, 1]]}, "positive semidefinite"),
        ({"correlation": "strong"}, "correlation must be one of low, medium, high"),
        ({"correlation": ([[1, 2], [2, 1]], 0)}, "positive semidefinite.*eigenvalue of -1"),
        ({"correlation": ([[1, 0.5], [0.2, 1]], 0)}, "Hermitian"),
        ({"correlation": (0, np.eye(3))}, r"shape \(3, 3\), but there are 2 antennas"),
        (
            {"channel": lambda rng: dsp.Paths([1], [0], [0])},
            r"for antennas 1x1.*shape \(2, 2, paths\)",
        ),
        (
            {"channel": dsp.Paths(np.ones((2, 1, 1)), [0], [0]), "antennas": "1x1"},
            "give antennas 1x2",
        ),
    ],
)
def test_what_cannot_work_is_refused_before_the_run(settings, message):
    with pytest.raises(ValueError, match=message):
        Link(**{**BEMANI, **settings})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"antennas": "2x1"}, "more streams than receive antennas.*1x2"),
        ({"antennas": "2x2", "channel": "awgn"}, "rank 1, so it cannot carry 2 streams"),
        ({"correlation": "high"}, "correlation has no effect"),
        ({"antennas": "1x2", "arrival_angle": 40}, "the angles have no effect"),
        ({"antennas": "1x2", "gains": "fixed", "correlation": np.float32(0.5)}, "stay fixed"),
    ],
)
def test_what_looks_like_a_mistake_is_warned_of(settings, message):
    with pytest.warns(UserWarning, match=message):
        Link(**settings)


def test_white_noise_shows_the_array_gain():
    result = Link(channel="awgn", antennas="1x4", arrival_angle=40, ebn0=-2, frames=200).run(
        "inline"
    )
    assert result.ber == pytest.approx(dense.qam_ber(4, 4 * 2 * 10**-0.2), rel=0.08)


def test_a_sweep_has_antennas_and_correlation_as_axes(tmp_path):
    given = BEMANI | {"antennas": "1x1,2x2", "equalizer": "mmse,ep", "correlation": [0.5, "high"]}
    results = sweep.run(**given, frames=64, workers=1, out=tmp_path)
    assert len(results.points) == 6
    for point in results.points:
        assert Link(**point.settings, frames=64).run("inline").bit_errors == point.bit_errors
    assert sweep.run(**given, frames=64, workers=1, out=tmp_path).seconds == 0


def test_a_live_change_to_an_equalizer_for_one_antenna_is_refused_and_the_run_goes_on():
    link = Link(**BEMANI, frames=None)
    with link.start("inline") as running:
        with pytest.raises(ValueError, match="for one antenna"):
            running.set(equalizer="mp")
        running.set(equalizer="zf")
        assert running.stop().changes == 1


def test_several_streams_get_no_importance_sampling_and_a_note_on_the_prediction():
    results = sweep.run(**BEMANI | {"channel": "rayleigh"}, deep_fades=True, frames=32, workers=1)
    assert not results.points[0].weighted
    assert all(any(words in n for n in results.notes) for words in ("singular", "Gaussian noise"))
