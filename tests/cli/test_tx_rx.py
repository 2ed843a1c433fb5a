import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from afdm_blocks.link import Transmitter
from tests.air.bursts import LAYOUT, noise
from tests.network import free_ports

QUICK = ("--placement", "inline")


@pytest.fixture
def call(afdm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_bytes(np.random.default_rng(0).bytes(9000))
    return lambda line: afdm(*line.split(), *QUICK)


@pytest.fixture
def samples(call, tmp_path):
    assert call(f"tx --input file --to sent.cf32 --burst-frames {LAYOUT.burst_frames}")[0] == 0
    return np.fromfile(tmp_path / "sent.cf32", np.complex64)


def failure(call, line, code=1):
    status, _, err = call(line)
    assert status == code and err.splitlines()[-1].startswith("afdm: ")
    return err.splitlines()[-1]


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("air.sigmf", "--oversampling 4 --qam 256"),
        ("air.cs8", "--qam 16 --c1-index 5"),
        ("air.cu8", "--subcarriers 64 --prefix 8"),
        ("air.sigmf-meta", "--subcarriers 4096 --burst-frames 16 --guard 100"),
    ],
)
def test_a_file_arrives_and_the_receiver_needs_no_settings(call, tmp_path, name, flags):
    sent = json.loads(call(f"tx --input file --to {name} {flags} --json")[1])
    code, out, _ = call(f"rx --from {name} --output copy --json")
    received = json.loads(out)
    assert (code, received["packets_lost"], sent["clipped"]) == (0, 0, 0)
    for key in ("bursts", "packets", "samples"):
        assert received[key] == sent[key] > 0
    assert (tmp_path / "copy").read_bytes() == (tmp_path / "file").read_bytes()


def test_the_validator_accepts_what_tx_writes(call, tmp_path):
    sigmf = pytest.importorskip("sigmf")
    call("tx --frames 20 --to air.sigmf-meta")
    recording = sigmf.fromfile(str(tmp_path / "air.sigmf-meta"))
    recording.validate()
    assert recording.sample_rate == 7.68e6


def test_without_a_file_it_counts_the_test_bits(call, tmp_path):
    assert "2 bursts" in call("tx --frames 200 --seed 77 --to air.cf32")[1]
    samples = np.fromfile(tmp_path / "air.cf32", np.complex64)
    # Symbols are 12 dB down, and the matched filter halves the noise: an SNR of 7 dB.
    (samples + noise(len(samples)) * np.float32((2 * 10**-1.9) ** 0.5)).tofile("air.cf32")
    result = json.loads(call("rx --from air.cf32 --json")[1])
    assert (result["bits"], result["snr_db"]) == (200 * 418, pytest.approx(7, abs=0.5))
    assert result["ber"] == pytest.approx(0.0126, rel=0.1)
    code, out, _ = call("rx --from air.cf32")
    assert code == 0
    for words in ("SNR", "Carrier offset", "Hz", "delay  0", "2 (0 lost)", "BER"):
        assert words in out
    assert "test bits, not a file" in failure(call, "rx --from air.cf32 --output copy")


def test_an_incomplete_file_exits_1_and_lists_what_is_missing(call, samples, tmp_path):
    np.delete(samples, slice(30_000, 33_000)).tofile("air.cf32")
    (tmp_path / "copy").write_bytes(b"earlier")
    line = failure(call, "rx --from air.cf32 --output copy")
    assert "1,640 of 9,000 bytes are missing: 1640-3279. " in line and "--code" in line
    result = json.loads(call("rx --from air.cf32 --output copy --json")[1])
    assert (result["bursts"], result["packets"], result["packets_lost"]) == (5, 10, 2)
    assert (tmp_path / "copy").read_bytes() == b"earlier" and not list(tmp_path.glob("*.part"))


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda x: x[:70_000], "truncated"),
        (lambda x: x[:9000], "truncated"),
        (lambda x: x.real.astype("c8"), "real-valued"),
        (lambda x: x[::2], "oversampling"),
        (lambda x: x * np.nan, "NaN"),
        (lambda x: x * 0, "no burst was found"),
    ],
)
def test_a_bad_recording_gets_its_cause(call, samples, tmp_path, damage, words):
    damage(samples).tofile("air.cf32")
    assert words in failure(call, "rx --from air.cf32 --output copy")
    assert not (tmp_path / "copy").exists()


def test_a_bad_recording_of_test_bits_gets_its_cause_too(call):
    call("tx --frames 384 --to sent.cf32")
    samples = np.fromfile("sent.cf32", np.complex64)
    assert "warning" not in call("rx --from sent.cf32")[2]
    samples.real.astype("c8").tofile("air.cf32")
    assert "real-valued" in failure(call, "rx --from air.cf32")
    samples[:100_000].tofile("air.cf32")
    code, out, err = call("rx --from air.cf32 --json")
    assert (code, json.loads(out)["frames_lost"]) == (0, 256) and "truncated" in err


@pytest.mark.parametrize(
    ("to", "source", "output"),
    [
        ("air.sigmf", "air.sigmf", "./air.sigmf"),
        ("air.sigmf-meta", "air.sigmf-meta", "air.sigmf-data"),
        ("air.cs8", "air.cs8", "air.cs8.sigmf-meta"),
        ("air.cs8", "air.cs8.sigmf-meta", "air.cs8"),
    ],
)
def test_the_output_never_replaces_the_recording(call, to, source, output):
    call(f"tx --input file --to {to}")
    assert "would destroy" in failure(call, f"rx --from {source} --output {output}", 2)


def test_what_the_front_end_refuses_is_passed_on(call, samples, tmp_path):
    samples[:-9].tofile("sent.cf32")
    assert "truncated" in failure(call, "rx --from sent.cf32 --output copy", 2)
    meta = {"global": {"core:datatype": "rf32_le", "core:version": "1.0.0"}}
    (tmp_path / "real.sigmf-meta").write_text(json.dumps(meta))
    samples.real.tofile("real.sigmf-data")
    assert "real-valued" in failure(call, "rx --from real.sigmf-meta --output copy")


@pytest.mark.parametrize(("sends", "expects"), [(1, 0), (0, 1)])
def test_a_pass_tags_mismatch_is_named(call, sends, expects):
    address = f"tcp://127.0.0.1:{free_ports(1)[0]}"
    with Transmitter(f"{address}?tags={sends}", frames=16).graph.start("threads"):
        assert "pass_tags" in failure(call, f"rx --from {address}?tags={expects}")


@pytest.mark.parametrize(
    "line",
    [
        "tx --input absent --to a.cf32",
        "tx --input file --to a.cf32 --frames 5",
        "tx --to a.cf32 --repeat 2",
        "tx --to a.mp3",
        "tx --to a.cf32 --seed -1",
        "tx --to a.cf32 --c1-index 1",
        "tx --to a.cf32 --oversampling 1",
        "tx --to a.cf32 --feedback nowhere",
        "rx --from absent.cf32",
        "rx --from sent.cf32 --output absent/copy",
        "tx --to a.cf32 --waveform afdm,gfdm",
        "tx --to a.cf32 --bandwidth 2MHz --rate 1.9e6",
        "tx --to a.cf32 --bandwidth 2MHz --spacing 1000",
        "tx --to a.cf32?rate=3e6 --bandwidth 2MHz --rate 4e6",
        "tx --to a.cf32 --bandwidth wide",
        "tx --to a.cf32 --rolloff 0.1",
        "tx --to a.cf32 --rolloff 0.225",
        "tx --to a.cf32 --waveform otfs --subcarriers 67",
        "tx --to a.cf32 --waveform ofdm --guard 5",
        "tx --to a.cf32 --burst-frames 32,20",
    ],
)
def test_a_mistake_exits_2_with_one_line(call, samples, tmp_path, line):
    code, out, err = call(line)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert not list(tmp_path.glob("a.*"))


def test_a_stored_recording_of_format_1_still_decodes(call, tmp_path):
    shutil.copytree(Path(__file__).parent / "format1", tmp_path, dirs_exist_ok=True)
    assert call("rx --from air.sigmf-meta --output copy")[0] == 0
    assert (tmp_path / "copy").read_bytes() == b"Recorded in format 1.\n"


def test_tx_states_its_signal_and_warns_of_samples_that_a_radio_would_clip(call):
    flags = "--frames 32 --bandwidth 2MHz --waveform ofdm,otfs --qam 4,16 --burst-frames 16"
    code, out, err = call(f"tx --to quiet.cf32 {flags}")
    assert (code, err) == (0, "") and "ofdm or otfs, 2 MHz wide" in out and "PAPR" in out
    assert f"{(418 + 836) * 16 / (2 * 21 * 272) / 1.2:.3f} bit/s/Hz" in out
    code, _, err = call("tx --to loud.cf32 --frames 16 --backoff 3")
    assert code == 0 and err.startswith("warning:") and "raise --backoff" in err
