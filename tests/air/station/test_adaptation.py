import numpy as np
import pytest

from afdm_blocks import air, dsp
from afdm_blocks.air.format.burst_code import BurstCode, as_rows
from afdm_blocks.air.station.adaptation import (
    MCS_TABLE,
    QualityMeter,
    allowed_schemes,
    mutual_information,
    supported,
    threshold,
)


def noise(rng, shape):
    return rng.normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j]


def share_decoded(mcs, sinrs, rng):
    """Of a burst's codewords, by the real code, with one SINR for each frame."""
    layout = air.Layout(qam=mcs.qam)
    header = air.HeaderV3(layout=layout, content="station", code=mcs.code, length=len(sinrs))
    code, qam = BurstCode(header), dsp.Qam(mcs.qam)
    bits = rng.integers(0, 2, 8 * header.words.each * header.words.packet_bytes, np.uint8)
    symbols = qam.map(code.encode(as_rows(header, bits)))
    variances = np.broadcast_to(1 / sinrs[:, None], symbols.shape).astype(np.float32)
    received = (symbols + noise(rng, symbols.shape) * variances**0.5).astype(np.complex64)
    return code.decode(qam.llrs(received, variances)).passed.mean()


@pytest.mark.parametrize(("order", "snr_db"), [(4, -3), (4, 5), (16, 8), (64, 14), (256, 21)])
def test_the_mutual_information_is_that_of_the_constellations_bits(order, snr_db):
    rng, qam, variance = np.random.default_rng(0), dsp.Qam(order), 10 ** (-snr_db / 10)
    labels = (np.arange(order)[:, None] >> np.arange(qam.bits) & 1).astype(np.uint8)
    points, sent = qam.map(labels)[:, 0], rng.integers(order, size=20_000)
    received = points[sent] + noise(rng, sent.shape) * variance**0.5
    weights = np.exp(-(np.abs(received[:, None] - points) ** 2) / variance)
    ones = weights @ labels / weights.sum(axis=1, keepdims=True)
    counted = (1 + np.log2(np.where(labels[sent], ones, 1 - ones))).mean(axis=0).sum()
    assert mutual_information(order)[snr_db + 20] == pytest.approx(counted, abs=0.03)


@pytest.mark.parametrize("mcs", MCS_TABLE, ids=str)
def test_each_threshold_is_where_the_code_begins_to_decode(mcs):
    rng = np.random.default_rng(0)
    below, above = (np.full(48, 10 ** ((threshold(mcs) + step) / 10)) for step in (-0.9, 0.5))
    assert share_decoded(mcs, below, rng) < 0.2 < 0.8 < share_decoded(mcs, above, rng)


def test_the_table_rises_in_rate_and_threshold():
    assert (np.diff([(each.bits, threshold(each)) for each in MCS_TABLE], axis=0) > 0).all()
    for cqi, mcs in enumerate(MCS_TABLE):
        assert supported(allowed_schemes(), cqi)[-1] == mcs
    assert supported(allowed_schemes(), 31)[-1] == MCS_TABLE[-1]


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [5, 15, 25])
def test_in_fading_the_choice_is_near_the_best_scheme(snr_db):
    rng, meter, adaptive = np.random.default_rng(1), QualityMeter(), []
    bursts = np.abs(noise(rng, (60, 4))).repeat(12, axis=1) ** 2 * 10 ** (snr_db / 10)
    for sinrs in bursts:
        mcs = MCS_TABLE[meter.cqi]
        meter.update(sinrs, mcs, passed := share_decoded(mcs, sinrs, rng))
        adaptive.append(mcs.bits * passed)
    near = MCS_TABLE[max(0, meter.cqi - 3) : meter.cqi + 4]
    best = max(m.bits * np.mean([share_decoded(m, s, rng) for s in bursts[10:]]) for m in near)
    assert np.mean(adaptive[10:]) > 0.85 * best


def test_losses_lower_the_choice_where_the_sinr_is_overstated():
    meter, carried = QualityMeter(), []
    for _ in range(400):
        mcs = MCS_TABLE[meter.cqi]
        meter.update(np.full(48, 10**2.5), mcs, passed := float(threshold(mcs) < 18))
        carried.append(mcs.bits * passed)
    assert np.mean(carried[100:]) > 0.8 * max(m.bits for m in MCS_TABLE if threshold(m) < 18)


def test_a_sinr_that_is_no_number_is_soon_forgotten():
    meter = QualityMeter()
    for sinr in (np.nan, *[1000.0] * 50):
        meter.update(np.full(8, sinr), MCS_TABLE[0], 1.0)
    assert (meter.cqi, meter.sinr_db) == (len(MCS_TABLE) - 1, pytest.approx(30, abs=0.1))
