"""`afdm rx` on recordings as people make them, and on ones that hold no burst."""

import json
import shutil
import subprocess
import time
from fractions import Fraction

import numpy as np
import pytest
from scipy import signal

from afdm_blocks.cli.rx import progress_text
from afdm_blocks.kinds import IQ
from afdm_blocks.link import Receiver
from afdm_blocks.runtime import Frames, Source
from tests.air.bursts import noise
from tests.requirements import require

RATE, CONTENT = 7.68e6, np.random.default_rng(0).bytes(4000)


@pytest.fixture
def call(afdm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_bytes(CONTENT)
    return lambda line: afdm(*line.split(), "--placement", "inline")


@pytest.fixture
def sent(call):
    """Three bursts at two samples a symbol, 12 dB below full scale."""
    assert call("tx --input file --to sent.cf32 --burst-frames 32")[0] == 0
    return np.fromfile("sent.cf32", np.complex64)


def resampled(samples, rate):
    ratio = Fraction(rate / RATE).limit_denominator(2000)
    return signal.resample_poly(samples, ratio.numerator, ratio.denominator, window=("kaiser", 8))


def shifted(samples, cycles):
    return samples * np.exp(2j * np.pi * cycles * np.arange(len(samples)))


def swapped(samples):
    return samples.imag + 1j * samples.real


@pytest.fixture
def hear(call, tmp_path):
    """The result for samples that must give the whole file."""

    def heard(samples, rate=RATE, flags=""):
        samples.astype(np.complex64).tofile("air.cf32")
        address = f"air.cf32?rate={rate}" if rate else "air.cf32"
        code, out, err = call(f"rx --from {address} --output copy --json {flags}")
        assert code == 0, err
        result = json.loads(out)
        assert (result["bursts"], result["bursts_lost"]) == (3, 0) and result["snr_db"] > 35
        assert (tmp_path / "copy").read_bytes() == CONTENT
        return result

    return heard


@pytest.mark.parametrize(
    ("recorded", "rate", "symbol_rate", "offset", "mirrored"),
    [
        (lambda x: resampled(x, 8e6), 8e6, 3.84e6, 0, False),
        (swapped, RATE, 3.84e6, 0, True),
        (lambda x: shifted(x, 5e5 / RATE), RATE, 3.84e6, 5e5, False),
        (lambda x: shifted(x, 116e3 / 2.4e6), 2.4e6, 1.2e6, 116e3, False),
        (lambda x: swapped(shifted(resampled(x, 20e6), -0.3)) + 1, 20e6, 3.84e6, -6e6, True),
    ],
    ids=["8 MS/s", "swapped", "500 kHz off", "116 kHz off at 2.4 MS/s", "all at once, with DC"],
)
def test_it_is_found_with_no_flags(hear, sent, recorded, rate, symbol_rate, offset, mirrored):
    result = hear(recorded(sent), rate)
    assert (result["symbol_rate"], result["mirrored"]) == (pytest.approx(symbol_rate), mirrored)
    assert result["carrier_offset_hz"] == pytest.approx(offset, abs=20)
    assert result["clock_offset"] == pytest.approx(0, abs=5)


def test_the_rate_may_be_in_the_metadata(hear, sent, tmp_path):
    fields = {"core:datatype": "cf32_le", "core:sample_rate": 8e6}
    (tmp_path / "air.cf32.sigmf-meta").write_text(json.dumps({"global": fields}))
    assert hear(resampled(sent, 8e6), rate=None)["symbol_rate"] == pytest.approx(3.84e6)


def test_a_rate_that_is_only_estimated_gives_no_clock_offset(hear, sent):
    result = hear(resampled(sent, 9e6), rate=None)
    assert result["samples_per_symbol"] == pytest.approx(9 / 3.84, rel=3e-5)
    assert result["symbol_rate"] is result["clock_offset"] is None


def test_the_summary_says_how_it_lay(call, sent):
    swapped(sent).tofile("air.cf32")
    out = call("rx --from air.cf32?rate=7.68M --output copy")[1]
    assert "mirrored" in out and "3,840,000 Hz" in out and "7.68 MS/s" in out


def test_flags_choose_one_of_two_signals_and_are_obeyed(call, hear, sent):
    call("tx --frames 96 --burst-frames 32 --to other.cf32")
    other = resampled(np.fromfile("other.cf32", np.complex64)[: len(sent)], 16e6)
    both = swapped(shifted(resampled(sent, 16e6), 0.25) + 2 * shifted(other, -0.25))
    assert hear(both, 16e6, "--symbol-rate 3.84M --offset 4MHz --mirrored")["mirrored"]
    assert hear(both, 16e6, "--offset 3.6e6 --mirrored")["carrier_offset_hz"] > 3.99e6
    for flags in ("--not-mirrored", "--symbol-rate 3M"):
        assert "no burst" in call(f"rx --from air.cf32?rate=16M --output copy {flags}")[2]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("bare.cf32 --offset 1e5", "needs the sample rate"),
        ("sent.cf32 --offset 915M", "tuned to"),
        ("sent.cf32 --symbol-rate 7M", "to 6.678 MHz"),
        ("sent.cf32 --symbol-rate fast", "number"),
        ("sent.cf32 --offset nan", "finite"),
    ],
)
def test_flags_that_cannot_hold_are_refused(call, sent, line, words):
    sent.tofile("bare.cf32")
    code, _, err = call(f"rx --from {line}")
    assert (code, err.count("\n")) == (2, 1) and words in err


def test_sound_that_sox_has_resampled_filtered_and_sped_up(call, tmp_path):
    require(shutil.which("sox") is not None, "SoX (apt install sox)")
    assert call("tx --input file --burst-frames 32 --spacing 31.25 --to a.wav?carrier=8k")[0] == 0
    line = "sox -R a.wav -r 44100 b.wav sinc 1500-15000 speed 1.0001 pad 0.7"
    subprocess.run(line.split(), check=True, timeout=60)
    result = json.loads(call("rx --from b.wav --output copy --json")[1])
    assert (tmp_path / "copy").read_bytes() == CONTENT
    assert result["symbol_rate"] == pytest.approx(8000.8, abs=0.25)
    assert result["carrier_offset_hz"] == pytest.approx(8000.8, abs=0.25)


def band_of_noise(count, centre, width):
    inside = np.abs(np.fft.fftfreq(count) - centre) < width / 2
    return np.fft.ifft(np.fft.fft(noise(count, 5)) * inside)


def clipped(samples):
    return np.clip(samples.real, -1, 1) + 1j * np.clip(samples.imag, -1, 1)


def steps(samples):
    return np.round(samples.view(np.float32)).view(np.complex64) / 128


COUNT = 70_000
WEAK = np.float32((2 * 10**-0.4) ** 0.5)  # An SNR of -8 dB


@pytest.mark.parametrize(
    ("samples", "words"),
    [
        (lambda x: 0 * x + 0.1, "silence: the samples do not vary"),
        (lambda x: 0.01 * noise(COUNT), "silence: only noise, at -40 dBFS"),
        (lambda x: 0.01 * band_of_noise(COUNT, 0, 0.8) + 1e-4 * noise(COUNT), "only noise"),
        (lambda x: steps(0.5 * noise(COUNT)), "only noise"),
        (lambda x: clipped(2 * noise(COUNT)), "clipping: 73% of the samples"),
        (lambda x: band_of_noise(COUNT, 0.25, 0.125) + 0.1 * noise(COUNT), "kHz wide at 1.92 MHz"),
        (lambda x: shifted(1 + 0.1 * noise(COUNT), -0.125), "not ours: a carrier at -96"),
        (lambda x: noise(COUNT) * (1 + 9 * (np.arange(COUNT) > 60_000)), "not ours: bursts"),
        (lambda x: x + WEAK * noise(len(x)), "our signal, too weak: SNR about -"),
        (lambda x: swapped(shifted(x, 0.1)) + WEAK * noise(len(x)), "our signal, too weak"),
    ],
)
def test_the_last_message_tells_what_the_samples_hold(call, sent, samples, words):
    samples(sent).astype(np.complex64).tofile("air.cf32")
    code, out, err = call("rx --from air.cf32?rate=7.68M --json")
    assert code == 1 and words in err.splitlines()[-1]
    assert words in json.loads(out)["diagnosis"]


def test_clipping_that_bursts_survive_gets_a_warning(call, sent):
    clipped(3 * sent).astype(np.complex64).tofile("air.cf32")
    assert "samples are clipped: lower" in call("rx --from air.cf32 --output copy")[2]
    assert "warning" not in call("rx --from sent.cf32 --output copy")[2]


def test_the_progress_line_tells_it_while_the_run_goes_on():
    class Overdriven(Source):
        outputs = {"iq": IQ}

        def generate(self):
            yield Frames(0, clipped(2 * noise(COUNT)).astype(np.complex64))
            while True:
                yield time.sleep(0.02)

    receiver, lines = Receiver(Overdriven()), []

    def show(so_far):
        lines.append(progress_text(so_far))
        if so_far.diagnosis or so_far.seconds > 60:
            running.stop()

    with receiver.graph.start("threads") as running:
        receiver.wait(running, show)
    assert lines[-1] == "searching: 65,536 samples; clipping: 73% of the samples are at the limit"
