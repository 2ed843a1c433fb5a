"""Version 3 from the transmitter to the receiver."""

from pathlib import Path

import numpy as np
import pytest

from afdm_blocks import air
from afdm_blocks.link import Receiver, Transmitter
from tests.air import bursts as support
from tests.release.stored import PAYLOAD, _as_standard_input

STORED = Path(__file__).parent / "format3" / "air.sigmf-meta"
SMALL = {"n": 64, "prefix": 8, "guard": 7}
#: Each burst differs from the one before in waveform, constellation, code rate and length.
MIXED = {
    "layout": [air.Layout(**SMALL, burst_frames=16), air.Layout(**SMALL, qam=16, burst_frames=32)],
    "code": ["1/2", "3/4", "2/3"],
    "waveform": ["afdm", "ofdm", "otfs", "ocdm"],
    "bandwidth": 1e6,
}


def send(folder, payload, to="air.cf32", **settings):
    (folder / "file").write_bytes(payload)
    return Transmitter(f"{folder}/{to}", folder / "file", **settings).run("inline")


def test_the_stored_recording_delivers_its_bytes_and_is_still_what_is_sent(tmp_path):
    result = Receiver(STORED, tmp_path / "copy").run("inline")
    assert (tmp_path / "copy").read_bytes() == PAYLOAD
    assert list(result.waveforms) == MIXED["waveform"] and not result.packets_lost
    assert result.code == "1/2 or 3/4 or 2/3"
    send(tmp_path, PAYLOAD, "air.sigmf-meta?datatype=ci8", **MIXED)
    files = tmp_path / "air.sigmf-data", STORED.with_suffix(".sigmf-data")
    np.testing.assert_allclose(*(np.fromfile(each, np.int8).astype(int) for each in files), atol=1)


@pytest.mark.slow
def test_a_file_arrives_through_bursts_that_differ_though_some_are_lost(tmp_path):
    payload = np.random.default_rng(0).bytes(5000)
    sent, samples = send(tmp_path, payload, **MIXED), np.fromfile(tmp_path / "air.cf32", "c8")
    samples[5000:20_000] = 0
    (samples + 0.02 * support.noise(len(samples))).tofile(tmp_path / "air.cf32")
    result = Receiver(tmp_path / "air.cf32", tmp_path / "copy").run("inline")
    assert (tmp_path / "copy").read_bytes() == payload
    assert result.bursts_lost >= 2 and result.bursts + result.bursts_lost == sent.bursts


@pytest.mark.slow
def test_a_stream_arrives_through_bursts_that_differ(tmp_path):
    (tmp_path / "file").write_bytes(payload := np.random.default_rng(0).bytes(3000))
    with _as_standard_input(tmp_path / "file"):
        sent = Transmitter(tmp_path / "air.cf32", "-", **MIXED).run("inline")
    result = Receiver(tmp_path / "air.cf32", tmp_path / "copy").run("inline")
    assert (tmp_path / "copy").read_bytes() == payload
    assert sent.complete and (result.bursts, result.packets) == (sent.bursts, sent.packets)


@pytest.mark.slow
def test_a_streams_net_rate_is_what_a_long_one_reaches(tmp_path):
    (tmp_path / "file").write_bytes(bytes(400_000))
    with _as_standard_input(tmp_path / "file"):
        sent = Transmitter(tmp_path / "air.cf32", "-", bandwidth=2e6).run("inline")
    assert sent.bit_rate == pytest.approx(8 * sent.bytes * sent.sample_rate / sent.samples, rel=0.1)


def test_a_bandwidth_is_kept_to_and_well_used(tmp_path):
    sent = send(tmp_path, bytes(range(256)) * 200, bandwidth=2e6, rate=5e6, code="1/2", repair=0)
    samples = np.fromfile(tmp_path / "air.cf32", np.complex64)
    assert sent.bit_rate == pytest.approx(8 * 51_200 * 5e6 / len(samples))
    assert sent.bit_rate > 0.57 * sent.bandwidth and sent.bandwidth == pytest.approx(2e6)
    power, outside = np.abs(np.fft.fft(samples)) ** 2, abs(np.fft.fftfreq(len(samples), 2e-7)) > 1e6
    assert power[outside].sum() < 10**-4.5 * power.sum()
    on = np.abs(np.trim_zeros(samples)) ** 2
    assert sent.papr_db == pytest.approx(10 * np.log10(on.max() / on.mean()), abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("rolloff", "rate"), [(0.15, 2e6), (0.2, 2.048e6), (0.35, 7e6)])
def test_the_receiver_needs_no_flags_at_any_rate(tmp_path, rolloff, rate):
    payload = np.random.default_rng(0).bytes(10_000)
    send(tmp_path, payload, bandwidth=2e6, rolloff=rolloff, rate=rate, repair=0)
    samples = np.fromfile(tmp_path / "air.cf32", np.complex64)
    (samples + 0.08 * support.noise(len(samples))).tofile(tmp_path / "bare.cf32")
    result = Receiver(tmp_path / "bare.cf32", tmp_path / "copy").run("inline")
    assert (tmp_path / "copy").read_bytes() == payload
    assert result.samples_per_symbol == pytest.approx(rate / 2e6 * (1 + rolloff), rel=1e-4)


@pytest.mark.slow
def test_errors_are_counted_for_each_waveform_and_one_tap_is_for_ofdm_alone(tmp_path):
    path, settings = tmp_path / "air.cf32", {"layout": support.LAYOUT, "frames": 128}
    Transmitter(path, waveform=["afdm", "ofdm"], **settings).run("inline")
    samples = np.fromfile(path, np.complex64)
    echo = 0.7 * np.roll(samples, 4) * np.exp(1j * np.pi * 0.6 / 256 * np.arange(len(samples)))
    (samples + echo + 0.01 * support.noise(len(samples))).astype("c8").tofile(path)
    assert Receiver(path).run("inline").bit_errors == 0
    with pytest.warns(UserWarning, match="the afdm bursts get mmse"):
        counts = Receiver(path, equalizer="one-tap").run("inline").waveforms
    assert counts["afdm"]["bits"] == counts["ofdm"]["bits"] == 64 * 418
    assert counts["afdm"]["bit_errors"] == 0 and counts["ofdm"]["ber"] > 0.01
