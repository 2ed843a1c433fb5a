"""A link with estimated channel knowledge and a code, and turbo rounds over its bursts."""

import math

import numpy as np
import pytest

from afdm_blocks import air, blocks, dsp, sweep
from afdm_blocks.blocks.air import burst_coding
from afdm_blocks.link import Link
from tests.air import bursts as support

ON_AIR = {"csi": "estimated", "code": "1/2", "equalizer": "mmse"}
#: Information bits a second: 206 a frame, and 133 frames' time for 128.
BIT_RATE = 206 * 3.84e6 / 272 * 128 / 133


def test_eb_n0_is_charged_for_the_code_and_the_lead_and_the_raw_ber_follows_theory():
    link = Link(**ON_AIR, channel="awgn", ebn0=4, frames=250)
    result = link.run("inline")
    snr = 10**0.4 * 206 / 209 / air.burst_energy(air.Layout())
    assert 1 / link.noise_var == pytest.approx(snr)
    assert result.raw_ber == pytest.approx(math.erfc(math.sqrt(snr / 2)) / 2, rel=0.06)
    assert (result.frames, result.bits, result.bit_errors) == (250, 250 * 206, 0)
    assert result.goodput == pytest.approx(BIT_RATE)


def test_a_sweep_counts_missed_bursts_as_half_wrong_and_charges_the_lead():
    results = sweep.run(**ON_AIR, channel="awgn", ebn0="-30,6", turbo=1, max_frames=128, workers=1)
    lost, clean = results.points
    assert (lost.ber, lost.raw_ber) == pytest.approx((0.5, 0.5), abs=0.02)
    assert (clean.bit_errors, clean.goodput) == (0, pytest.approx(BIT_RATE))


@pytest.mark.parametrize("equalizer", ["mmse", "ep"])
def test_turbo_rounds_decode_what_one_pass_cannot(equalizer):
    settings = ON_AIR | {"equalizer": equalizer, "qam": 16, "gains": "fixed", "frames": 256}
    once, more = (Link(**settings, ebn0=6.3, turbo=turbo).run("inline") for turbo in (0, 6))
    assert once.fer > 0.2 and more.fer == 0 and more.raw_ber == once.raw_ber


@pytest.mark.parametrize("filled", [False, True])
def test_the_data_reveal_a_path_that_the_estimator_missed(filled):
    """It leaves the pilot's echo in too. No round on the estimator's paths could decode this."""
    header = support.header(total=32, code="3/4", layout=air.Layout(qam=64, burst_frames=32))
    (bits,) = blocks.BitSource(header.frame_bits, header.total).generate()
    (sent,) = support.through([bits], blocks.BurstEncoder(header), blocks.QamMapper(64))
    waveform, phases = header.layout.waveform(3), air.format.burst.pilot_phases(32)
    grid, added = np.zeros((2, 32, 256), np.complex64)
    grid[:, header.layout.data], grid[:, 0] = sent.data, 25.6**0.5 * phases
    added += filled * np.outer(phases, dsp.Qam(64).map(air.format.sequences.prbs(0, 256 * 6)))
    added[:, header.layout.data] = 0
    added[:, 0] -= grid[:, 0]
    known = dsp.Paths([1], [2], [0.1]).at_frames(np.arange(32), 256, 16)
    heard = dsp.convolve(waveform.modulate(grid), dsp.Paths([1, 0.2j], [2, 5], [0.1, -0.03]), 16)
    heard += dsp.convolve(waveform.modulate(added), known, 16)
    heard += 0.05 * support.noise(heard.size).reshape(heard.shape)
    tags = {"header": header.to_dict(), "burst_start": 0, "noise_var": 0.04, "filled": filled}
    frames = blocks.stamps.stamp_paths(sent.with_data(heard).with_tags(**tags), known)
    front = blocks.Demodulator(waveform, keep=True), blocks.Equalizer("mmse"), blocks.GuardRemover()
    symbols = support.through([frames], *front)
    (once,), (more,) = (support.through(symbols, blocks.BurstDecoder(each)) for each in (0, 6))
    assert not once.columns["passed"].any()
    np.testing.assert_array_equal(more.data, bits.data)


def test_the_quick_llrs_of_4_qam_are_the_general_ones():
    symbols = support.noise(400).reshape(4, 100)
    variances = np.linspace(0.05, 3, 400, dtype=np.float32).reshape(4, 100)
    wanted = dsp.Qam().llrs(symbols, variances)
    np.testing.assert_allclose(burst_coding._llrs(4, symbols, variances), wanted, atol=1e-3)
