"""Receive diversity on the air: several inputs of a recording or of a radio."""

import json

import numpy as np
import pytest

from afdm_blocks import blocks
from afdm_blocks.link import Receiver, Transmitter
from afdm_blocks.testing import run_block
from tests import dense
from tests.frontends.loopback import install_loopback

RATE = 7.68e6


def sent(folder, **settings):
    Transmitter(folder / "sent.cf32", **settings).run("inline")
    return np.concatenate([np.fromfile(folder / "sent.cf32", np.complex64), np.zeros(3000, "c8")])


def faded(samples, seed, **channel):
    return run_block(blocks.StreamChannel(rate=RATE, seed=seed, **channel), samples).data


def recording(folder, *inputs):
    np.stack(inputs, axis=1).astype(np.complex64).tofile(folder / "both.sigmf-data")
    fields = {
        "core:datatype": "cf32_le",
        "core:num_channels": len(inputs),
        "core:sample_rate": RATE,
    }
    meta = {"global": {**fields, "core:version": "1.0.0"}, "captures": [], "annotations": []}
    (folder / "both.sigmf-meta").write_text(json.dumps(meta))
    return f"{folder}/both.sigmf-meta"


def test_a_file_that_each_fading_input_loses_arrives_from_both(tmp_path):
    (tmp_path / "in").write_bytes(content := np.random.default_rng(0).bytes(60_000))
    samples = sent(tmp_path, file=tmp_path / "in", code="1/2", repair=0)
    channel = {"channel": "rayleigh", "max_doppler": 30, "snr": 4}
    address = recording(tmp_path, *(faded(samples, seed, **channel) for seed in (1, 2)))
    for alone in range(2):
        result = Receiver(f"{address}?channel={alone}", tmp_path / "out").run("inline")
        assert result.file == "incomplete" and result.bursts
    both = Receiver(f"{address}?antennas=2", tmp_path / "out").run("inline")
    assert (tmp_path / "out").read_bytes() == content and len(both.antennas) == 2


@pytest.mark.parametrize("equalizer", ["mmse", "ep", "lc-bmmse"])
def test_inputs_are_weighted_by_their_noise(tmp_path, equalizer):
    """SNRs of 8 and 1 dB add up to 8.8 dB, whatever the inputs' gains, phases and delays."""
    samples = sent(tmp_path, frames=512)
    first, second, both = (faded(samples, n, snr=snr - 3) for n, snr in enumerate((8, 1, 8.79)))
    address = recording(tmp_path, first, 0.05j * np.roll(second, 7), both)
    combined, one = (
        Receiver(f"{address}?{o}", equalizer=equalizer).run("inline")
        for o in ("antennas=2", "channel=2")
    )
    assert combined.ber == pytest.approx(one.ber, rel=0.2) and one.ber > 1e-3
    assert combined.antennas[0]["snr_db"] - combined.antennas[1]["snr_db"] == pytest.approx(
        7, abs=1
    )


@pytest.mark.parametrize("batch", [5000, 2**20])
def test_a_burst_that_one_input_misses_comes_from_the_other(tmp_path, batch):
    samples = sent(tmp_path, frames=1024)
    phase = np.cos(4 * np.pi * (np.arange(len(samples)) / len(samples) - 1 / 8))
    noise = 1e-3 * dense.normal(np.random.default_rng(0), 3, len(samples))
    # Each input hears a little more than its own quarters, and the third hears nothing.
    address = recording(tmp_path, *(noise + samples * [phase > -0.4, phase < 0.4, 0 * phase]))
    result = Receiver(f"{address}?antennas=3&batch={batch}").run("inline")
    assert (result.bursts, result.bursts_lost, result.bursts_repeated) == (8, 0, 0)
    assert (result.bits, result.bit_errors) == (1024 * 418, 0)
    assert result.antennas[2] == {"bursts": 0, "snr_db": None}


def test_a_tone_on_one_input_is_removed_there(tmp_path):
    samples = sent(tmp_path, frames=256)
    first, second = (faded(samples, seed, snr=12) for seed in (1, 2))
    second = second + np.exp(0.7j * np.arange(len(second)))
    result = Receiver(f"{recording(tmp_path, first, second)}?antennas=2").run("inline")
    assert result.bit_errors == 0 and len(result.tones) == 1
    assert [each["bursts"] for each in result.antennas] == [2, 2]


def test_a_radio_gives_its_two_channels(tmp_path):
    install_loopback()
    samples = sent(tmp_path, frames=256)
    for seed, name in enumerate(("air", "air1")):
        faded(samples, seed, snr=3).tofile(tmp_path / name)
    radio = f"soapy:driver=loopback,path={tmp_path}/air,freq=915M,rate={RATE},inputs=2"
    with pytest.warns(UserWarning):
        one, two = (Receiver(f"{radio},antennas={n}", idle=0.2).run("threads") for n in (1, 2))
    assert two.bits == one.bits and 0 < 5 * two.bit_errors < one.bit_errors


def test_more_antennas_than_channels_and_turbo_rounds_are_refused(tmp_path):
    address = recording(tmp_path, np.zeros(100), np.zeros(100))
    with pytest.raises(ValueError, match="channels 1 to 2, but the recording has only 2"):
        Receiver(f"{address}?channel=1&antennas=2")
    with pytest.raises(ValueError, match="turbo, feedback and save_channel are for one antenna"):
        Receiver(f"{address}?antennas=2", turbo=2)
