"""`afdm channel` between files, pipes and sockets, with our own radio and with GNU Radio's."""

import contextlib
import json
import signal
import subprocess
import sys

import numpy as np
import pytest

from afdm_blocks.frontends import open_sink, open_source
from afdm_blocks.runtime import Frames
from tests.blocks.channel.stream.support import through, white
from tests.frontends import support
from tests.frontends.loopback import install_loopback
from tests.runtime.scripts import ROOT

AFDM = [sys.executable, "-m", "afdm_blocks"]
FLAGS = ["--rate=7.68M", "--channel=eva", "--max-doppler=70Hz", "--snr=20dB", "--seed=3"]
SETTINGS = {"rate": 7.68e6, "max_doppler": 70, "snr": 20, "seed": 3}
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}


@contextlib.contextmanager
def running(*arguments, **pipes):
    with subprocess.Popen([*AFDM, *map(str, arguments)], **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def files(tmp_path):
    white(20_000).tofile(tmp_path / "in.cf32")
    return "channel", "--from", tmp_path / "in.cf32", "--to", tmp_path / "out.cf32"


def test_a_file_gets_the_blocks_output(afdm, files):
    code, out, err = afdm(*files, *FLAGS, "--json")
    result = json.loads(out)
    assert (code, result["samples"], "warning" in err) == (0, 20_000, False)
    assert result["seconds"] > 0 and result["noise_dbfs"] == pytest.approx(-20, abs=0.1)
    expected = through(white(20_000), "eva", **SETTINGS)
    np.testing.assert_array_equal(np.fromfile(files[-1], np.complex64), expected)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "Noise     none"),
        (["--noise=-30dBFS"], "-30.0 dBFS over the sampled band"),
        (["--snr=0"], "SNR 0 dB: 0.0 dBFS"),
        (["--orbit-height=600km", "--carrier=2GHz"], "46.1 kHz at the start, a pass of 771 s"),
        (["--amplifier=rapp", "--param=amplifier.smoothness=3"], "back-off of 6 dB"),
        ([f"--channel={ROOT}/flowgraphs/three-paths.csv"], "3 fading taps at 0 to 2 samples"),
        (["--channel=rayleigh", "--speed=108", "--carrier=3GHz"], "Hz, for 108 km/h at 3 GHz"),
        (["--doppler-rate=-2k", "--rate=7.68MS/s"], "-2000 Hz/s"),
        (["--doppler-rate=1.5kHz/s"], "+1500 Hz/s"),
    ],
)
def test_the_summary_says_what_was_done(afdm, files, flags, words):
    code, out, _ = afdm(*files, "--rate=1e6", *flags)
    assert code == 0 and words in out


def test_the_summary_gives_the_gain_and_the_snr_that_it_leaves(afdm, files, tmp_path):
    (paths := tmp_path / "weak.csv").write_text("delay,doppler_hz,gain_re,gain_im\n0,9,0,0.5\n")
    out = afdm(*files, "--rate=1e6", "--channel", paths, "--snr=20")[1]
    assert "-6.0 dB on this signal in this run, so the SNR at the output is 14.0 dB" in out


@pytest.mark.parametrize(("flags", "warns"), [([], True), (["--carrier=9GHz"], False)])
def test_a_speed_at_another_carrier_than_the_sources_gets_a_warning(afdm, files, flags, warns):
    source = f"--from={files[2]}?rate=1M&freq=915M"
    code, _, err = afdm(*files, source, "--channel=eva", "--speed=100", *flags)
    assert (code, "carrier of 9 GHz, but the source is at 915 MHz" in err) == (0, warns)


@pytest.mark.parametrize("at", [10, 9000])
def test_a_click_that_is_taken_for_the_signal_gets_a_warning_with_the_mend(afdm, files, at):
    np.where(np.arange(20_000) == at, 1, 0.001).astype(np.complex64).tofile(files[2])
    _, out, err = afdm(*files, "--rate=1e6", "--snr=10")
    assert "leaving out 19,904 samples at -60.0 dBFS" in out
    assert "only 64 samples" in err and "--signal-power -60.0 if they are a click" in err


def test_noise_that_came_late_gets_a_warning_with_the_mend(afdm, files):
    np.repeat([0, 0.1], 5000).astype(np.complex64).tofile(files[2])
    assert "give --signal-power -20.0" in afdm(*files, "--rate=1e6", "--snr=10")[2]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "--rate"),
        (["--rate=fast"], "where a number should be"),
        (["--rate=1e3", "--channel=eva"], "half the sample rate"),
        (["--rate=1e6", "--param=amplifier.smoothness=3"], "no amplifier"),
    ],
)
def test_a_mistake_exits_2_and_writes_nothing(afdm, files, tmp_path, flags, words):
    code, _, err = afdm(*files, *flags)
    assert (code, err.count("\n")) == (2, 1) and words in err
    assert [each.name for each in tmp_path.iterdir()] == ["in.cf32"]


@pytest.mark.slow
def test_from_one_radio_to_another(afdm, files, tmp_path):
    install_loopback()
    (0.1 * white(20_000)).tofile(files[2])
    radio = "soapy:driver=loopback,freq=915M,gain=10,short=700,path="
    ends = "--from", f"{radio}{files[2]},samples=20000", "--to", f"{radio}{tmp_path}/air"
    assert afdm("channel", *ends, *FLAGS)[0] == 0
    sent = np.fromfile(tmp_path / "air", np.complex64)[:20_000]
    np.testing.assert_array_equal(sent, through(0.1 * white(20_000), "eva", **SETTINGS))


@pytest.mark.slow
def test_pipes_give_each_piece_back_before_the_next_is_sent():
    x, out = white(3000), b""
    with running("channel", "--from=-?datatype=cf32", "--to=-", *FLAGS, **PIPES) as process:
        for piece in np.split(x, [4, 5, 700, 701, 2000]):
            process.stdin.write(piece.tobytes())
            process.stdin.flush()
            out += process.stdout.read(piece.nbytes)
        assert process.communicate(timeout=60) == (b"", None) and process.returncode == 0
    assert out == through(x, "eva", **SETTINGS).tobytes()


@pytest.mark.slow
def test_sockets_keep_burst_ends_and_gaps_and_outlive_both_peers(tmp_path):
    there, back = (f"ipc://{tmp_path}/{name}?tags=1" for name in "ab")

    def exchange(*batches):
        """With a new sender and a new receiver."""
        source = open_source(back, samples=sum(map(len, batches)), burst_ends=True, latency=0)
        with support.started(source), support.started(open_sink(there, timeout=120)) as sink:
            for batch in batches:
                sink.process(batch)
            return support.drain(source, 120)

    x = white(900)
    with running("channel", "--from", there, "--to", back, *FLAGS, "--json", **PIPES) as process:
        first = exchange(Frames(0, x[:300], {"burst_end": True}), Frames(1300, x[300:600]))
        second = exchange(Frames(0, x[600:], {"burst_end": True}))
        process.send_signal(signal.SIGINT)
        result = json.loads(process.communicate(timeout=60)[0])
    seen = [(each.index, len(each), each.tags.get("burst_end")) for each in first + second]
    assert seen == [(0, 300, True), (1300, 300, None), (0, 300, True)]
    assert second[0].tags["discontinuity"] and process.returncode == 0
    assert [result[key] for key in ("samples", "samples_lost", "discontinuities")] == [900, 1000, 1]
    np.testing.assert_array_equal(first[0].data, through(x[:300], "eva", **SETTINGS))


@pytest.mark.slow
def test_our_transmission_decodes_through_the_steepest_half_minute_of_a_pass():
    """The carrier moves by 22 subcarriers in a burst. The benchmark runs the whole pass."""
    rate, inline = 256 * 60 * 8, "--placement=inline"
    tx = ["tx", "--frames=1664", "--spacing=60", "--oversampling=8", "--code=1/2", "--to=-", inline]
    orbit = ["--orbit-height=600", "--carrier=2GHz", "--pass-start=370", "--stretch", "--snr=10"]
    source = f"--from=-?datatype=cf32&rate={rate}"
    with (
        running(*tx, stdout=subprocess.PIPE) as sender,
        running("channel", source, "--to=-", *orbit, **PIPES | {"stdin": sender.stdout}) as air,
    ):
        rx = [*AFDM, "rx", source, "--idle=100", "--json", inline]
        result = json.loads(subprocess.check_output(rx, stdin=air.stdout, timeout=300))
    assert (result["packets"], result["packets_lost"], result["bit_errors"]) == (104, 0, 0)
    assert result["carrier_offset_hz"] < -7e3


@pytest.mark.parametrize("name", ["out.sigmf-meta", "out.cf32"])
def test_a_recording_keeps_the_centre_frequency_of_its_source(afdm, tmp_path, name):
    source, meta = tmp_path / "in.sigmf", tmp_path / name.replace("cf32", "cf32.sigmf-meta")
    assert afdm("tx", "--frames=16", "--placement=inline", "--to", f"{source}?freq=915M")[0] == 0
    for options, frequency in (("", 915e6), ("?freq=70M&overwrite=1", 70e6)):
        assert afdm("channel", "--from", source, "--to", f"{tmp_path / name}{options}")[0] == 0
        captures = json.loads(meta.read_text())["captures"]
        assert [each["core:frequency"] for each in captures] == [frequency]
