"""`afdm rx` under interference, radio faults and long echoes, and without an output."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import wavfile
from scipy.signal import fftconvolve

from afdm_blocks.cli import rx
from afdm_blocks.link import Received
from tests.air.bursts import noise
from tests.blocks.air.test_cleaner import imbalanced

RATE = 7.68e6
CONTENT = np.random.default_rng(0).bytes(12_000)


@pytest.fixture
def sent(afdm, tmp_path, monkeypatch):
    """Sends a file, and gives its samples at unit power. It has no repair packets."""
    monkeypatch.chdir(tmp_path)

    def send(*flags, to="sent.cf32"):
        (tmp_path / "a").write_bytes(CONTENT)
        given = "--input", "a", "--repair", "0", "--placement", "inline", "--to", to
        assert afdm("tx", *given, *flags)[0] == 0
        if to == "sent.cf32":
            samples = np.fromfile(to, "c8")
            return samples / samples.std()
        return None

    return send


def hear(afdm, samples, snr, *flags):
    (samples + noise(len(samples)) * (2 * 10 ** (-snr / 10)) ** 0.5).astype("c8").tofile("x.cf32")
    return afdm("rx", "--from", f"x.cf32?rate={RATE}", "--placement", "inline", *flags)


def tone(samples, db, hz):
    return 10 ** (db / 20) * np.exp(2j * np.pi * hz / RATE * np.arange(len(samples)))


def leaking(samples, db):
    return (samples + 10 ** (db / 20)) * tone(samples, 0, 20e3)


def three_tones(x):
    return x + tone(x, 5, 500e3) + tone(x, 5, -700e3) + tone(x, 5, 1.3e6)


def sparks(x):
    return x + 100 * noise(len(x), 1) * (np.arange(len(x)) % 701 == 700)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("qam", "code", "snr", "fault", "words"),
    [
        ("4", "1/2", 25, lambda x: x + tone(x, 20, 500e3), "tone at +500,000 Hz, 20.0 dBFS"),
        slow("4", "1/2", 25, three_tones, "tone at -700,000 Hz, 5.0 dBFS"),
        slow("4", "1/2", 25, sparks, "impulses"),
        slow("64", "3/4", 35, lambda x: leaking(x, -10), "LO leakage at +20,000 Hz"),
        slow("64", "3/4", 35, lambda x: x + tone(x, -12, 500e3), "tone at"),
        slow("256", "3/4", 40, lambda x: leaking(x, -17), "LO leakage"),
        slow("256", "9/10", 40, lambda x: imbalanced(x, 1.5, 8), "I/Q imbalance of +1."),
    ],
)
def test_a_file_arrives_only_with_the_cleaning(afdm, sent, tmp_path, qam, code, snr, fault, words):
    samples = fault(sent("--qam", qam, "--code", code))
    status, out, _ = hear(afdm, samples, snr, "--output", "b")
    assert status == 0 and (tmp_path / "b").read_bytes() == CONTENT
    assert words in out and "1 in the last burst" in out
    assert hear(afdm, samples, snr, "--output", "c", "--no-clean")[0] == 1


def test_a_file_without_an_output_is_counted_and_checked(afdm, sent, tmp_path):
    samples = sent("--code", "1/2")
    status, out, _ = hear(afdm, samples, 20)
    assert status == 0 and "12,000 bytes, SHA-256 checked; not kept" in out
    result = json.loads(hear(afdm, samples[: len(samples) // 2], 20, "--json")[1])
    assert result["file"] == "incomplete" and result["packets"] > 0 < result["packets_lost"]
    assert {each.name.split(".")[0] for each in tmp_path.iterdir()} == {"a", "sent", "x"}


def echoed(name, response):
    """A sound file at −22 dBFS, and then a second of quiet."""
    rate, samples = wavfile.read(name)
    heard = fftconvolve(samples.astype(float), response)
    heard = np.pad(heard * 10 ** (-22 / 20) / heard.std(), (0, rate))
    heard += 4e-5 * np.random.default_rng(0).standard_normal(len(heard))
    wavfile.write("heard.wav", rate, np.rint(32767 * heard).astype("i2"))
    return "rx", "--from", "heard.wav", "--output", "b", "--placement", "inline"


@pytest.mark.slow
def test_long_echoes_are_named_and_the_advice_works(afdm, sent, tmp_path):
    response = np.zeros(1200)
    response[[0, 288, 720, 1104]] = 1, 0.7, 0.6, 0.5
    sent("--code", "1/2", "--spacing", "31.25", to="s.wav?carrier=8k")
    status, _, err = afdm(*echoed("s.wav", response))
    assert status == 1 and "echoes of up to 23 ms" in err and "too weak" not in err
    assert "--prefix 32 --guard 64, and divide its --spacing by 16" in err
    (tmp_path / "short").write_bytes(b"Hello")
    flags = "--prefix", "32", "--guard", "64", "--spacing", str(31.25 / 16), "--input", "short"
    sent("--code", "1/2", *flags, to="t.wav?carrier=8k")
    assert afdm(*echoed("t.wav", response))[0] == 0


@pytest.mark.slow
def test_a_rooms_tail_is_named_with_the_true_level(afdm, sent):
    sent("--code", "1/2", "--spacing", "31.25", to="s.wav?carrier=8k")
    tail = np.random.default_rng(1).standard_normal(14_400) * np.logspace(0, -3, 14_400)
    status, _, err = afdm(*echoed("s.wav", tail))
    assert status == 1 and "a signal at -22 dBFS with echoes of up to" in err


def test_each_of_several_waveforms_gets_a_row(capsys):
    afdm = {"bits": 1000, "bit_errors": 0, "ber": 0.0}
    ofdm = {"bits": 2000, "bit_errors": 5, "ber": 2.5e-3, "packets": 7, "packets_lost": 1}
    both = Received(bursts=2, samples_per_symbol=2, waveforms={"afdm": afdm, "ofdm": ofdm})
    rows = rx._summary(both, None, False)
    assert "no errors" in rows["With afdm"] and "5 of 2,000" in rows["With ofdm"]
    assert "7 packets (1 lost)" in rows["With ofdm"]
    assert "With afdm" not in rx._summary(replace(both, waveforms={"afdm": afdm}), None, False)
    rx._print(both, None, forever=False, as_json=True)
    assert json.loads(capsys.readouterr().out)["waveforms"]["ofdm"] == ofdm


def test_the_transmitter_takes_frequencies_as_the_receiver_and_an_address_do(afdm, tmp_path):
    flags = "--bandwidth", "200k", "--rate", "0.48M", "--frames", "16", "--placement", "inline"
    result = json.loads(afdm("tx", *flags, "--to", str(tmp_path / "x.cf32"), "--json")[1])
    assert (result["bandwidth"], result["sample_rate"]) == pytest.approx((200e3, 480e3))
