"""Each waveform's estimate, against the true channel."""

import numpy as np
import pytest

from afdm_blocks import air, dsp
from afdm_blocks.air.estimation.any_waveform import estimate_burst
from afdm_blocks.air.format.burst_code import BurstCode
from afdm_blocks.dsp.estimators.error import channel_errors
from afdm_blocks.link import Link
from afdm_blocks.link.chains import burst_receiver
from afdm_blocks.runtime import Frames
from tests.air import bursts as support


def received(name, paths, snr, qam, frames=64):
    """The header, the data, the paths of each frame, and the frames after them."""
    header = air.HeaderV3(layout=air.Layout(qam=qam), waveform=name, length=frames)
    bits = np.random.default_rng(1).integers(0, 2, (frames, header.frame_bits), np.uint8)
    data, true = dsp.Qam(qam).map(bits), paths.at_frames(range(frames), 256, 16)
    sent = air.build_burst(header, data).reshape(-1)[1332:][: frames * 272].reshape(frames, -1)
    noise = support.noise(sent.size).reshape(sent.shape) * 10 ** (-snr / 20)
    return header, data, true, (dsp.convolve(sent, true, 16) + noise).astype(np.complex64)


@pytest.mark.parametrize("name", ["ofdm", "otfs"])
@pytest.mark.parametrize(
    ("paths", "snr", "qam", "nmse"),
    [
        (dsp.Paths([1], [5], [0]), 40, 256, -60),
        (dsp.Paths([0.8, 0.45j, -0.4], [5, 7, 11], [0.25, -0.27, 0.05]), 10, 4, -24),
        (dsp.Paths([0.8, 0.45j, -0.4, 0.1], [5, 7, 11, 9], [1.1, -0.7, 0.05, 0.5]), 25, 4, -40),
    ],
)
def test_it_finds_the_paths_and_the_noise(name, paths, snr, qam, nmse):
    header, data, true, samples = received(name, paths, snr, qam)
    channel, frame = estimate_burst(samples, header), header.frame_format
    error, power = channel_errors(true, channel.paths, 256)
    assert 10 * np.log10(error.mean() / power.mean()) < nmse
    assert 10 * np.log10(channel.snr) == pytest.approx(snr, abs=0.7)
    assert -10 * np.log10(channel.noise_var) == pytest.approx(snr, abs=1)
    grid = np.zeros((len(data), 256), np.complex64)
    grid[:, frame.data] = data
    rest = channel.samples - dsp.convolve(frame.waveform.modulate(grid), true, 16)
    assert np.mean(np.abs(rest[:, 16:]) ** 2) == pytest.approx(10 ** (-snr / 10), rel=0.1)


@pytest.mark.slow
def test_a_residual_cfo_makes_no_false_path_under_a_dense_constellation():
    header = air.HeaderV3(layout=air.Layout(n=4096, qam=64), waveform="ofdm", total=384)
    flat = dsp.Paths([1], [0], [0])
    samples = support.on_air(support.bursts_of(header)[:1], flat, 90, offset=0, ppm=0, delay=300)
    report = support.receive(samples)
    assert (report["ber_heard"], report["path_count"]) == (0, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"waveform": "ofdm"},
        {"waveform": "ofdm", "equalizer": "one-tap", "normalized_doppler": 0.05},
        {"waveform": "otfs"},
        {"waveform": "ocdm", "normalized_doppler": 0.2},
    ],
    ids=str,
)
def test_a_link_is_near_perfect_csi_on_the_same_realizations(settings):
    settings = {"equalizer": "mmse", "esn0": 12, "hold": 64, "frames": 768} | settings
    perfect, estimated = (
        Link(csi=csi, **settings).run("inline").ber for csi in ("perfect", "estimated")
    )
    assert 1e-3 < 0.8 * perfect < estimated < 1.35 * perfect


@pytest.mark.parametrize("name", ["afdm", "ofdm", "otfs"])
def test_a_stations_shortest_burst_decodes_in_multipath(name):
    fields = {"content": "station", "address": 3, "acknowledgement": 99, "codeword_bytes": 52}
    header = air.HeaderV3(waveform=name, code="1/2", length=4, **fields)
    bits = np.random.default_rng(0).integers(0, 2, (4, header.frame_bits), np.uint8)
    sent = air.build_burst(header, dsp.Qam().map(BurstCode(header).encode(bits)))
    samples = support.on_air([Frames(0, sent, {"n": 256, "prefix": 16})], snr=10)
    chain = burst_receiver("mmse", None, 4, turbo=0).values()
    (burst,) = support.through([Frames(0, samples)], *chain)
    assert len(sent) == 9 and air.Header.from_dict(burst.tags["header"]) == header
    np.testing.assert_array_equal(burst.data, bits)
