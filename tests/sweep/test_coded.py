import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import special, stats

from afdm_blocks import channels, dsp, sweep
from afdm_blocks.channels.fading_bounds import _overlaps, outage
from afdm_blocks.dsp.mapping.awgn_performance import information
from afdm_blocks.dsp.mapping.catalog import CONSTELLATIONS
from afdm_blocks.link import Link
from afdm_blocks.sweep.intervals import Sampling, decoded_interval

SMALL = {"subcarriers": 64, "equalizer": "mmse", "workers": 1}


def test_points_count_what_their_links_do():
    axes = {"code": "none,0.5", "turbo": [0, 2], "equalizer": "mmse,zf"}
    results = sweep.run(**SMALL | axes, ebn0=6, hold=2, c1_index=3, frames=300)
    assert len(results.points) == 6
    assert len(results.select(code=1 / 2)) == 4
    for point in results.points:
        result = Link(**point.settings, frames=300).run("inline")
        assert (point.bit_errors, point.frame_errors) == (result.bit_errors, result.frame_errors)
        for name in ("raw_ber", "goodput", "turbo_rounds", "predicted_ber"):
            wanted = getattr(result, name)
            assert getattr(point, name) == (wanted and pytest.approx(wanted, rel=1e-4))
    assert "Note: zf takes no prior, so it makes the first pass and mmse" in str(results)


def test_in_white_noise_intervals_rest_on_frames():
    results = sweep.run(**SMALL, channel="awgn", code="1/2", ebn0=[2.5, 9], frames=1000)
    noisy, clean = results.points
    exact = stats.binomtest(noisy.frame_errors, 1000).proportion_ci()
    assert (noisy.fer_low, noisy.fer_high) == pytest.approx(exact)
    assert noisy.ci_high / noisy.ci_low > noisy.fer_high / noisy.fer_low
    assert clean.ci_high == pytest.approx(3.69 / 1000 / 2, rel=0.01)


@pytest.mark.slow
def test_coded_points_stop_on_frame_errors():
    given = SMALL | {"channel": "awgn", "ebn0": 1.5, "precision": 0.022, "max_frames": 50_000}
    frames = {
        name: sweep.run(**given, code="1/2", stop_on=name).points[0].frames
        for name in (None, "fer", "ber")
    }
    assert frames[None] == frames["fer"] < frames["ber"]


@pytest.mark.parametrize(
    ("sampling", "lost", "size"), [(Sampling.FRAMES, 0.002, 1), (Sampling.DRAWS, 0.01, 32)]
)
def test_the_interval_of_decoded_bits_covers(sampling, lost, size):
    rng, units, covered = np.random.default_rng(0), 8000 // size, 0
    for _ in range(400):
        errors = rng.binomial(256 * size, rng.uniform(0, 0.3, units)) * (rng.random(units) < lost)
        _, low, high = decoded_interval(errors, np.full(units, 256 * size), sampling, 3.7 / units)
        covered += low <= 0.15 * lost <= high
    assert covered >= 375


def test_nothing_is_predicted():
    with pytest.raises(ValueError, match="cannot predict the errors after decoding"):
        sweep.run(**SMALL, code="1/2", semi_analytic=True)


@pytest.mark.slow
def test_deep_fades_give_the_rate_of_plain_draws_and_lie_above_the_bound():
    given = SMALL | {"channel": "rayleigh", "code": "1/2", "ebn0": [15, 35], "speed": 0, "hold": 1}
    plain, deep = (
        sweep.run(**given, frames=3000, deep_fades=each, bound=True) for each in (False, True)
    )
    assert plain.points[0].fer_low < deep.points[0].fer < plain.points[0].fer_high
    assert deep.points[0].raw_ber == pytest.approx(plain.points[0].raw_ber, rel=0.2)
    for point in deep.points:
        # A rate of 1/2 takes 0.187 dB.
        wanted = -np.expm1(-(10 ** ((0.187 - point.ebn0) / 10)))
        assert (point.outage, point.bound) == (pytest.approx(wanted, rel=1e-3), None)
        assert 1.1 * wanted < point.fer < 2 * wanted
    legend = deep.plot(Figure().add_subplot(), y="fer").get_legend()
    assert "outage bound" in [each.get_text() for each in legend.get_texts()]


@pytest.mark.parametrize("seed", range(3))
def test_with_deep_fades_a_link_that_always_fails_has_no_goodput(seed):
    given = SMALL | {"code": "3/4", "qam": 64, "ebn0": 0, "c1_index": 3, "seed": seed}
    (point,) = sweep.run(**given, frames=512, deep_fades=True).points
    assert (point.fer, point.goodput) == (1, 0)
    assert 0.5 < point.fer_low < 0.98


def test_a_floor_that_pruning_sets_gets_its_note_behind_a_code():
    given = {"subcarriers": 128, "spacing": "120kHz", "speed": 4000, "channel": "eva", "band": 8}
    given |= {"code": "3/4", "qam": 16, "ebn0": 30, "frames": 16}
    link = Link(**given)
    for notes in (link.notes(link.run("inline")), sweep.run(**given, workers=1).notes):
        assert any("pruning, not noise, sets the raw BER" in each for each in notes)


@pytest.mark.parametrize("name", ["ntn-3tap", "ntn-tdl-c", "eva"])
def test_the_outage_is_that_of_the_draws(name):
    model, rng = channels.model(name, n=64, spacing=60e3), np.random.default_rng(1)
    draws = [model.draw(rng) for _ in range(3000)]
    energies = [(p.gains.conj() @ _overlaps(p, 64) @ p.gains).real for p in draws]
    found = outage(model, 64, np.quantile(energies, [0.05, 0.5]))
    assert found == pytest.approx([0.05, 0.5], rel=0.06, abs=0.012)


@pytest.mark.parametrize("name", ["bpsk", "8psk", "16qam"])
def test_the_information_is_that_of_a_simulation(name):
    points, rng = CONSTELLATIONS.find(name), np.random.default_rng(2)
    noise = rng.normal(0, 0.2**0.5, (50_000, 2)) @ [1, 1j]
    heard = rng.choice(points.points, len(noise)) + noise
    logs = special.logsumexp(-(np.abs(heard[:, None] - points.points) ** 2) / 0.4, axis=1)
    doubt = np.mean(logs + np.abs(noise) ** 2 / 0.4) / np.log(2)
    assert information(points, 2.5) == pytest.approx(points.bits - doubt, abs=0.02)


@pytest.mark.slow
def test_an_edited_code_reuses_no_counts(tmp_path):
    source, given = tmp_path / "mine.py", SMALL | {"ebn0": 4, "frames": 64}
    text = "from afdm_blocks import dsp\ndef half(bits):\n    return dsp.Ldpc(bits // {}, bits)\n"
    source.write_text(text.format(2))
    first = sweep.run(**given, code=f"{source}:half,1/2", out=tmp_path / "out")
    assert first.points[0].bit_errors == first.points[1].bit_errors > 0
    assert sweep.load(tmp_path / "out").points[0].goodput == first.points[0].goodput
    source.write_text(text.format(4))
    with pytest.warns(UserWarning, match="the code half has changed"):
        again = sweep.run(**given, code=f"{source}:half,1/2", out=tmp_path / "out")
    assert [point.bits for point in again.points] == [32 * 64, 64 * 64]
    objects = sweep.run(**given, code=[dsp.Ldpc(32, 128), dsp.Ldpc(64, 128)])
    assert [(p.settings["code"], p.bits) for p in objects.points] == [
        ("Ldpc(32, 128)", 32 * 64),
        ("Ldpc(64, 128)", 64 * 64),
    ]
