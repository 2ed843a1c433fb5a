import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate

from afdm_blocks import blocks, channels
from afdm_blocks.link import Link
from tests import dense
from tests.known import CHANNELS


def assert_ber(result, expected):
    """Within four standard errors, and 5 % for interference that is not quite Gaussian."""
    errors = expected * result.bits
    assert abs(result.bit_errors - errors) < 4 * errors**0.5 + 0.05 * errors


@pytest.mark.parametrize(("qam", "ebn0"), [(4, 4), (16, 4), (64, 6), (256, 8), (256, 20)])
def test_awgn_matches_theory(qam, ebn0):
    result = Link(channel="awgn", qam=qam, ebn0=ebn0, frames=2000).run("inline")
    snr = np.log2(qam) * 10 ** (ebn0 / 10)
    theory = dense.qam_ber(qam, snr)
    assert abs(result.ber - theory) < 4 * (theory / result.bits) ** 0.5
    assert result.predicted_ber == pytest.approx(theory, rel=1e-3)
    assert result.evm == pytest.approx(snr**-0.5, rel=0.01)


def test_flat_rayleigh_fading_matches_theory():
    settings = {"subcarriers": 16, "hold": 4, "frames": 6000, "ebn0": 3, "equalizer": "mmse"}
    result = Link(channel="rayleigh", **settings).run("inline")
    snr = 2 * 10**0.3
    theory, _ = integrate.quad(lambda power: np.exp(-power) * dense.qam_ber(4, snr * power), 0, 50)
    assert result.draws == 1500
    assert result.ber == pytest.approx(theory, rel=0.08)


@pytest.mark.parametrize("name", CHANNELS)
@pytest.mark.parametrize("equalizer", ["lc-bmmse", "mmse"])
@pytest.mark.filterwarnings("ignore:.* has no effect here")
def test_streamed_ber_of_the_known_channels(name, equalizer, tmp_path):
    known = CHANNELS[name]
    tuning = {"c1_index": known.c1_index, "widths": known.widths, "equalizer": equalizer}
    result = Link(channel=known.write(tmp_path), prefix=6, frames=20_000, **tuning).run("inline")
    expected = (known.mmse if equalizer == "mmse" else known.lc_bmmse)[1]
    assert_ber(result, expected)
    assert result.predicted_ber == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("equalizer", ["lc-bmmse", "ep"])
@pytest.mark.filterwarnings("ignore:.* has no effect here")
def test_one_seed_gives_one_count_in_every_placement_and_batch(equalizer):
    settings = {"frames": 300, "hold": 110, "ebn0": 9, "qam": 16, "subcarriers": 63, "band": 8}
    runs = [("inline", 300), ("inline", 1), ("threads", 37), ("processes", 16)]
    results = [Link(batch=b, equalizer=equalizer, **settings).run(place) for place, b in runs]
    assert len({(r.frames, r.bit_errors, r.frame_errors, r.frames_lost) for r in results}) == 1
    other = Link(seed=1, equalizer=equalizer, **settings).run("inline")
    assert 0 < results[0].bit_errors != other.bit_errors


@pytest.mark.parametrize("channel", channels.NAMES)
@pytest.mark.filterwarnings("ignore:.* has no effect here")
def test_every_profile_gives_no_errors_without_noise(channel):
    settings = {"ebn0": 300, "equalizer": "mmse", "frames": 48, "hold": 16, "sinusoids": 2}
    assert Link(channel=channel, **settings).run("inline").bit_errors == 0


@pytest.mark.parametrize("waveform", ["afdm", "ofdm", "ocdm", "otfs"])
@pytest.mark.parametrize("equalizer", ["lc-bmmse", "mmse", "zf"])
def test_every_waveform_does_as_predicted(waveform, equalizer):
    settings = {"frames": 400, "hold": 100, "ebn0": 8, "qam": 16, "subcarriers": 64}
    result = Link(waveform=waveform, equalizer=equalizer, **settings).run("inline")
    assert result.ber == pytest.approx(result.predicted_ber, rel=0.06)


@pytest.mark.parametrize("n", [8, 9, 4095, 4096])
def test_the_smallest_and_largest_sizes(n):
    result = Link(subcarriers=n, frames=2**16 // n, ebn0=3, controller="fcda").run("inline")
    assert_ber(result, result.predicted_ber)


def test_a_short_prefix_causes_errors(tmp_path):
    settings = {"channel": CHANNELS["fast"].write(tmp_path), "subcarriers": 32, "qam": 64}
    settings |= {"equalizer": "mmse", "ebn0": 60, "frames": 200}
    assert Link(prefix=6, **settings).run("inline").bit_errors == 0
    with pytest.warns(UserWarning, match="needs a prefix of 6"):
        assert Link(prefix=2, **settings).run("inline").ber > 0.01


@pytest.mark.parametrize(
    ("known", "unknown"),
    [
        ({"doppler_offset": 40e3}, {"carrier_offset": 40e3}),
        ({"delay_offset": 3}, {"timing_offset": 3}),
    ],
)
def test_known_offsets_cost_nothing_and_unknown_ones_do(known, unknown):
    settings = {"equalizer": "mmse", "ebn0": 40, "frames": 50}
    assert Link(**settings, **known).run("inline").bit_errors == 0
    assert Link(**settings, **unknown).run("inline").ber > 0.2


@pytest.mark.parametrize("impairment", [{"clip": 0}, {"phase_noise": 500}, {"clock_offset": 100}])
def test_impairments_raise_the_evm(impairment):
    settings = {"channel": "awgn", "equalizer": "mmse", "ebn0": 40, "frames": 50}
    assert Link(**settings, **impairment).run("inline").evm > 5 * Link(**settings).run("inline").evm


def test_only_what_is_needed_is_loaded_and_none_of_it_once_the_clock_runs():
    script = """
import gc, numba
from afdm_blocks.link import Link

def loaded():
    kernels = (k for k in gc.get_objects() if isinstance(k, numba.core.registry.CPUDispatcher))
    return {(k.__name__, s) for k in kernels if "afdm" in k.__module__ for s in k.signatures}

def run(**settings):
    link, before = Link(frames=40, **settings), []
    link.sink.start = lambda: before.append(loaded())
    link.run("inline")
    assert loaded() == before[0], (settings, loaded() - before[0])
    return [name for name, _ in before[0]]

# The default link has no use for double precision, FCDA, EP or short draws.
names = run()
assert names.count("run") == 1 and not {"invert", "_extrinsic", "_entries"} & set(names), names
for more in ({}, {"hold": 2, "c1_index": 1}):
    for ebn0 in (9, 90):
        for equalizer in ("lc-bmmse", "mmse", "ep", "zf"):
            run(ebn0=ebn0, equalizer=equalizer, **more)
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=600)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"clock_offset": 1000, "subcarriers": 2048}, "drifts 2.06 samples"),
        ({"timing_offset": 100, "subcarriers": 64}, "need a prefix of 106"),
    ],
)
def test_offsets_that_do_not_fit_a_frame_are_refused_before_the_run(settings, cause):
    with pytest.raises(ValueError, match=cause):
        Link(**settings)


def test_a_controller_block_brings_its_settings():
    block = blocks.Controller("fixed", equalizer="mmse")
    expected = Link(controller="fixed", equalizer="mmse").tune().predicted_ber
    assert Link(controller=block).tune().predicted_ber == expected
    with pytest.warns(UserWarning, match="equalizer has no effect here: the controller block"):
        Link(controller=block, equalizer="ep")
    with pytest.warns(UserWarning, match="the controller block is not used"):
        Link(controller=block, csi="estimated")


def test_what_else_a_sink_reports_is_in_the_result():
    class Sink(blocks.BerSink):
        def report(self):
            return {**super().report(), "worst": 3}

    result = Link(frames=2, c1_index=1, sink=Sink()).run("inline")
    assert (result.frames, result.worst, result.as_dict()["worst"]) == (2, 3, 3)


def test_a_stretch_of_the_stream_checks_and_counts_its_own_draws():
    assert Link(first=30, frames=4, hold=32, c1_index=1).run("inline").draws == 2
    spreads = [np.ptp(Link().fading.draw(number).delays) for number in range(20)]
    narrow = next(n for n, spread in enumerate(spreads) if spread < spreads[0])
    given = {"band": int(spreads[narrow]), "frames": 1, "hold": 1, "speed": 0}
    assert Link(first=narrow, **given).run("inline").frames == 1
    with pytest.raises(ValueError, match="do not fit"):
        Link(**given)
