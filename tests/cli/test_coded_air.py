"""`afdm tx --code`, and `afdm rx`, which is not told of it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.air.bursts import noise
from tests.cli.test_tx_rx import call, failure  # noqa: F401 - a fixture

STORED = Path(__file__).parent / "version2"


@pytest.fixture
def run(call):  # noqa: F811
    return call


def spoil(folder, snr_db, gone=slice(0)):
    samples = np.delete(np.fromfile(folder / "sent.cf32", np.complex64), gone)
    level = (2 * 0.06 * 10 ** (-snr_db / 10)) ** 0.5
    (samples + noise(len(samples)) * np.float32(level)).tofile(folder / "heard.cf32")


@pytest.mark.slow
def test_a_file_survives_noise_and_a_gap_that_lose_it_without_the_code(run, tmp_path):
    assert run("tx --input file --to sent.cf32")[0] == 0
    spoil(tmp_path, 4)
    assert "afdm tx --code 1/2" in failure(run, "rx --from heard.cf32 --output copy")

    sent = json.loads(run("tx --input file --to sent.cf32?overwrite=1 --code 0.5 --json")[1])
    assert (sent["code"], sent["bursts"], sent["packets"]) == ("1/2", 5, 46 + 32)
    spoil(tmp_path, 4, slice(30_000, 100_000))
    found = json.loads(run("rx --from heard.cf32 --output copy --json")[1])
    assert (tmp_path / "copy").read_bytes() == (tmp_path / "file").read_bytes()
    assert (found["code"], found["packets"], found["packets_lost"]) == ("1/2", 46, 32)

    spoil(tmp_path, 4, slice(30_000, 170_000))
    message = failure(run, "rx --from heard.cf32 --output other")
    assert "needs 16 more packets" in message and "--repair" in message


@pytest.mark.parametrize(
    ("flags", "equalizer"),
    [
        ("--code 9/10 --qam 256 --repair 0", "ep"),
        ("--code 1/4 --subcarriers 64 --prefix 8 --burst-frames 256", "lc-bmmse"),
        pytest.param("--code 1/2 --repair 0", "mp", marks=pytest.mark.slow),
        pytest.param("--code 1/2 --repair 0", "mrc", marks=pytest.mark.slow),
    ],
)
def test_other_rates_and_layouts_arrive(run, tmp_path, flags, equalizer):
    (tmp_path / "file").write_bytes(b"A short one.")
    assert run(f"tx --input file --to sent.cf32 {flags}")[0] == 0
    assert run(f"rx --from sent.cf32 --output copy --equalizer {equalizer}")[0] == 0
    assert (tmp_path / "copy").read_bytes() == b"A short one."


def test_test_bits_are_counted_after_decoding_and_a_missed_burst_as_half_wrong(run, tmp_path):
    assert run("tx --frames 90 --burst-frames 32 --code 1/2 --seed 5 --to sent.cf32")[0] == 0
    spoil(tmp_path, 4, slice(20_000))
    found = json.loads(run("rx --from heard.cf32 --json")[1])
    assert (found["bits"], found["bit_errors"]) == (96 * 206, 32 * 103)


def test_a_named_channel_sets_what_no_flag_does(run):
    line = "tx --frames 16 --to sent.cf32?overwrite=1 --delay-spread 5us --max-doppler 300"
    assert "prefix 30, guard 47, 4-QAM, c1 index 2" in run(line)[1]
    assert "prefix 30, guard 60, 4-QAM, c1 index 3" in run(f"{line} --guard 60 --c1-index 3")[1]


def test_a_recording_names_its_version(run, tmp_path):
    assert run("tx --frames 16 --code 1/2 --to sent.sigmf-meta")[0] == 0
    assert '"version": 2' in (tmp_path / "sent.sigmf-meta").read_text()


def test_a_stored_file_of_version_2_still_decodes_from_its_repair_alone(run, tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    assert run("rx --from file.cs8 --output copy")[0] == 0
    assert (tmp_path / "copy").read_bytes() == b"Recorded in version 2.\n"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--input file --code 0.123", "such as 1/3, 1/2"),
        ("--input file --repair 1", "give --code"),
        ("--input file --code 1/2 --repair 11", "repair must be"),
        ("--code 1/2 --repair 1", "give --input"),
        ("--input - --repeat 2", "not a stream"),
        ("--input udp://127.0.0.1", "udp://HOST:PORT"),
        ("--input udp://:99999", "udp://HOST:PORT"),
    ],
)
def test_a_mistake_is_refused_in_one_line(run, tmp_path, flags, words):
    assert words in failure(run, f"tx --to sent.cf32 {flags}", code=2)
    assert not (tmp_path / "sent.cf32").exists()
