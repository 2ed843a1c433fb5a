"""Whole commands: those of the first trial, and on files as other programs leave them."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from afdm_blocks.link import Transmitter
from tests.cli.conftest import afdm  # noqa: F401 - a fixture
from tests.frontends.loopback import install_loopback
from tests.frontends.support import sox

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/guides/radio.md").read_text("utf-8")
PAIRS = re.findall(r"^afdm (rx --from soapy:.*)\nafdm (tx --to soapy:.*)", PAGE, re.M)
CONTENT = np.random.default_rng(0).bytes(2000)


@pytest.fixture
def run(afdm, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    Path("photo.jpg").write_bytes(CONTENT)

    def call(line):
        code, out, err = afdm(*shlex.split(line), "--placement", "inline")
        assert code == 0, err
        return out

    return call


def on_the_loopback(line):
    line = re.sub(r"driver=(?:uhd,type=)?(\w+)", r"driver=loopback,path=air,radio=\1", line)
    return line.replace("plutosdr", "pluto")


def test_the_page_has_a_pair_for_every_radio_and_says_that_none_was_tried():
    modes = {re.search(r"radio=(\w+)", on_the_loopback(rx))[1] for rx, _ in PAIRS}
    assert modes == {"hackrf", "rtlsdr", "pluto", "b200", "x300", "lime", "bladerf"}
    assert "No physical radio has been tried" in PAGE


@pytest.mark.parametrize(
    ("rx", "tx"),
    [PAIRS[0], *(pytest.param(*pair, marks=pytest.mark.slow) for pair in PAIRS[1:])],
    ids=lambda line: line.split()[2][13:27],
)
@pytest.mark.filterwarnings("ignore:samples move", "error:.*(the radio|gain|USRP|ignored)")
def test_each_pair_delivers_and_prints_the_settings_in_use(run, rx, tx):
    install_loopback()
    rate = float(re.search(r"rate=([\d.]+)M", tx)[1])
    for line, count in ((tx, "0 underflows"), (rx, "0 overflows")):
        gain = sum(map(int, re.findall(r"(?:gain|LNA|VGA)=(\d+)", line)))
        (row,) = [each for each in run(on_the_loopback(line)).splitlines() if count in each]
        assert f"{rate:g} MS/s" in row and f"gain {gain} dB" in row
        assert float(re.search(r"([\d.]+) MHz", row)[1]) == pytest.approx(915, abs=1e-5)
    assert Path("copy.jpg").read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("code", "effects"),
    [
        ("--code 1/2", "rate 44100 sinc 1500-15000 speed 1.0001 rate 44100"),
        pytest.param(
            "", "speed 0.9999 rate 96000 highpass 300 lowpass 16k", marks=pytest.mark.slow
        ),
        pytest.param(
            "--code 1/2", "pad 1.3 gain -20 channels 2 rate 32000", marks=pytest.mark.slow
        ),
    ],
)
def test_a_passband_wav_survives_sox(run, code, effects):
    run(f"tx --input photo.jpg {code} --spacing 31.25 --to a.wav?carrier=8k")
    sox("a.wav", "b.wav", *effects.split())
    received = json.loads(run("rx --from b.wav --output copy --json"))
    assert Path("copy").read_bytes() == CONTENT and received["snr_db"] > 20


@pytest.mark.filterwarnings("ignore:.*looks like ci16_le")
def test_a_recording_of_another_program_gives_its_file_rate_and_frequency(run):
    run("tx --input photo.jpg --to a.cs16")
    Path("a.cs16").rename(name := "usrp_915MHz_7.68Msps.dat")
    received = json.loads(run(f"rx --from {name} --output copy --json"))
    assert (received["sample_rate"], received["frequency"]) == (7.68e6, 915e6)
    assert Path("copy").read_bytes() == CONTENT


@pytest.mark.slow
@pytest.mark.parametrize("sound", [False, True])
def test_the_pipelines_deliver(run, monkeypatch, sound):
    if sound:
        sox("--version")
        rx, tx = re.search(r"^arecord .*\| (.*)\n(.*) \| aplay", PAGE, re.M).groups()
        line = f"{tx} | sox -V1 -t wav - -r 44100 -t wav - | {rx}"
        line = line.replace("note.txt", "photo.jpg").replace("copy.txt", "copy.jpg")
    else:
        line = re.search(r"^afdm tx .*\| afdm rx .*", PAGE, re.M)[0]
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    line = line.replace("afdm ", f"{shlex.quote(sys.executable)} -m afdm_blocks ")
    subprocess.run(["bash", "-o", "pipefail", "-c", line], check=True, timeout=600)
    assert Path("copy.jpg").read_bytes() == CONTENT


RADIO = "soapy:driver=loopback,path=air,freq=915M,gain=9"


@pytest.mark.parametrize(
    ("rate", "channel"), [(2e6, "--max-doppler 3000"), (15.36e6, "--delay-spread 2.5us")]
)
def test_a_named_channel_is_sized_for_the_radios_own_rate(run, rate, channel):
    install_loopback()
    frames = [
        run(f"tx --frames 16 {channel} --to {RADIO}{flags}").splitlines()[0]
        for flags in (f",rate={rate}", f" --spacing {rate / 512}", "")
    ]
    assert frames[0] == frames[1] != frames[2]


def test_a_channel_that_the_radios_rate_cannot_hold_is_refused(run):
    install_loopback()
    with pytest.raises(AssertionError, match=r"spacing of 3906\.25 Hz.*radio's rate="):
        run(f"tx --frames 16 --max-doppler 7000 --to {RADIO},rate=2M")


def test_a_stream_is_paced_by_the_radios_own_rate():
    install_loopback()
    assert Transmitter(f"{RADIO},rate=2M", "-").source._symbol_rate == 1e6
