"""The Companion blocks in the real GNU Radio, from a folder whose name tries to be code."""

import ast
import contextlib
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from afdm_blocks import blocks, dsp
from afdm_blocks.blocks.channel.stream.block import StreamChannel
from afdm_blocks.testing import run_block
from tests.air import bursts as support
from tests.frontends.support import gnuradio_environment
from tests.requirements import SYSTEM_PYTHON, require_gnuradio
from tests.runtime.scripts import ROOT

pytestmark = pytest.mark.slow
AWKWARD = 'it\'s a "name" ${1} <% #\\ ö'
AFDM = [sys.executable, "-m", "afdm_blocks"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    require_gnuradio()
    folder = tmp_path_factory.mktemp("home") / AWKWARD
    subprocess.run([*AFDM, "gnuradio", "--install", folder], check=True)
    return folder


@pytest.fixture
def run(folder, tmp_path):
    """Runs a program in GNU Radio's Python, with a search path that would break ours."""
    (tmp_path / "foreign").mkdir()
    (tmp_path / "foreign/numba.py").write_text("raise SystemExit('the wrong Numba')")
    (tmp_path / "msgpack.py").write_text("raise SystemExit('the current folder')")
    environment = gnuradio_environment(folder.parent) | {"PYTHONPATH": str(tmp_path / "foreign")}

    def call(*arguments, status=0):
        command = [SYSTEM_PYTHON, *map(str, arguments)]
        options = {"cwd": tmp_path, "env": environment, "timeout": 600, "text": True}
        done = subprocess.run(command, capture_output=True, **options)
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout

    return call


@pytest.fixture
def scenario(folder, run):
    """Gives a scenario's findings and GNU Radio's log."""

    def call(*arguments, status=0):
        *log, last = run(
            Path(__file__).with_name("scenarios.py"), folder, *arguments, status=status
        ).splitlines()
        return json.loads(last), "\n".join(log)

    return call


@pytest.fixture(scope="module")
def examples(folder, tmp_path_factory):
    built = tmp_path_factory.mktemp("built")
    environment = gnuradio_environment(folder.parent) | {"GRC_BLOCKS_PATH": str(folder)}
    sources = [ROOT / "flowgraphs" / name for name in ("afdm_link.grc", "afdm_waveform.grc")]
    edited = sources[0].read_text("utf-8").replace("id: afdm_link", "id: edited")
    edited = edited.replace("channel: eva", f"channel: {json.dumps(AWKWARD)}")
    sources.append(built / "edited.grc")
    sources[-1].write_text(edited.replace("snr: '20'", "snr: ''"), "utf-8")
    subprocess.run(["grcc", "-o", built, *sources], check=True, env=environment, timeout=600)
    return built


def test_the_link_example_carries_a_file_and_messages_and_exits(examples, run, tmp_path):
    (tmp_path / AWKWARD).write_bytes(content := np.random.default_rng(0).bytes(50_001))
    log = run(examples / "afdm_link.py", "--file", AWKWARD)
    assert (tmp_path / "copy.bin").read_bytes() == content
    lines = (tmp_path / "messages.txt").read_text().splitlines()
    assert lines == [f"message {number:2} of 50" for number in range(1, 51)]
    assert "Datagrams       50 (0 lost)" in log and ":error:" not in log


def test_a_parameters_text_stays_text_and_an_empty_one_is_left_out(examples):
    nodes = ast.walk(ast.parse((examples / "edited.py").read_text("utf-8")))
    given = [node for node in nodes if isinstance(node, ast.keyword)]
    values = {(n.arg, ast.literal_eval(n.value)) for n in given if n.arg in ("channel", "snr")}
    assert values == {("channel", AWKWARD), ("snr", None)}


def test_the_waveform_example_agrees_with_the_library(examples, run, tmp_path):
    run(examples / "afdm_waveform.py")
    sent, samples, received = (
        np.fromfile(tmp_path / f"{name}.cf32", np.complex64).reshape(100, -1)
        for name in ("sent", "samples", "received")
    )
    waveform = dsp.Waveform(n=64, c1=3 / 128, c2=2**0.5 / 64, prefix=8)
    assert len(np.unique(sent)) == 4
    np.testing.assert_allclose(samples, waveform.modulate(sent.astype(complex)), atol=2e-6)
    np.testing.assert_allclose(received, waveform.demodulate(samples.astype(complex)), atol=2e-6)
    np.testing.assert_allclose(received, sent, atol=2e-6)


def test_stock_ofdm_loses_as_many_packets_as_through_gnuradios_own_fader(folder, run, tmp_path):
    """Through the block, and through `afdm channel` over ZeroMQ, with the same fades."""

    def lost(kind, packets, seed, *more):
        flags = ("--folder", folder, "--packets", packets, "--seed", seed, "--doppler=100", *more)
        out = run(ROOT / "tests/gnuradio_ofdm_link.py", kind, *flags, "--snr=20")
        return np.isin(np.arange(packets), json.loads(out.splitlines()[-1])["lost"])

    there, back = f"ipc://{tmp_path}/a", f"ipc://{tmp_path}/b"
    flags = "--rate=1M", "--channel=rayleigh", "--max-doppler=100", "--snr=20", "--seed=1"
    with subprocess.Popen([*AFDM, "channel", "--from", there, "--to", back, *flags]) as process:
        try:
            ours = lost("block", 6000, 1)
            over_zeromq = lost("zmq", 1000, 1, "--to", there, "--from", back)
        finally:
            process.kill()
    assert np.mean(over_zeromq != ours[:1000]) < 0.02

    # A run of 250 packets lasts for 16 Doppler periods, so that runs are nearly independent.
    ours = ours.reshape(-1, 250).mean(axis=1)
    theirs = np.concatenate([lost("fader", 1500, seed) for seed in (1, 3, 5, 7)])
    theirs = theirs.reshape(-1, 250).mean(axis=1)
    error = np.hypot(*(each.std(ddof=1) / len(each) ** 0.5 for each in (ours, theirs)))
    assert abs(ours.mean() - theirs.mean()) < 3 * error < 0.05
    assert 0.3 < theirs.mean() < 0.5


def test_messages_keep_their_bounds_and_bursts_are_tagged(scenario, tmp_path):
    rng = np.random.default_rng(1)
    sent = [rng.bytes(size).hex() for size in (1, 0, 65_507, *rng.integers(1, 300, 200), 0)]
    (tmp_path / "messages.json").write_text(json.dumps(sent))
    found, log = scenario("messages")
    assert [data for _, data in found["messages"]] == sent
    assert log.count("afdm_transmitter :error: dropped a message") == 2
    assert (found["errors"], found["children"]) == ([None, None], [])
    places, keys, _ = zip(*found["tags"], strict=True)
    assert keys == ("tx_sob", "tx_eob") * (len(keys) // 2)
    assert [0, *(end + 1 for end in places[1::2])] == [*places[::2], found["samples"]]


def test_the_receiver_follows_transmissions_and_tells_of_their_channels(scenario, tmp_path):
    """A file through three paths at 25 dB, and then a stream at 15 dB that lacks a burst."""
    rng = np.random.default_rng(2)
    (tmp_path / "file").write_bytes(first := rng.bytes(10_000))
    file = support.on_air(support.bursts_of(blocks.FileSource(tmp_path / "file", support.LAYOUT)))
    command = [*AFDM, "tx", "--input=-", "--to=-", "--repair=0", "--placement=inline"]
    out = subprocess.check_output(command, input=(second := rng.bytes(20_000)))
    stream = np.frombuffer(out, np.complex64) * 10 ** (12 / 20)
    stream = stream + support.noise(len(stream)) * (2 * 10**-1.5) ** 0.5
    stream = np.delete(stream, slice(200_000, 250_000))
    np.concatenate([file, stream]).astype(np.complex64).tofile(tmp_path / "air.cf32")
    found, log = scenario("recording")

    (of_file, _), *_, (of_stream, _) = found["messages"]
    assert of_file["snr_db"] == pytest.approx(25, abs=1.5)
    assert of_file["carrier_offset_hz"] == pytest.approx(2 * 15e3, abs=2e3)
    strongest = sorted(of_file["paths"], key=lambda path: -path["power_db"])[0]
    assert max(path["delay"] for path in of_file["paths"]) - strongest["delay"] in (6, 7)
    assert of_stream["snr_db"] == pytest.approx(15, abs=2) and len(of_stream["paths"]) == 1

    data, lost = bytes.fromhex(found["bytes"]), of_stream["bytes_lost"]
    assert data.hex() == "".join(each for _, each in found["messages"])
    tags = [(at, value) for at, key, value in found["tags"] if key == "bytes_lost"]
    gap = next(at for at, value in tags if value) - len(first)
    assert lost > 0 and data == first + second[:gap] + second[gap + lost :]
    assert [0, "snr_db", of_file["snr_db"]] in found["tags"]
    assert f"the stream lacks {lost:,} bytes" in found["error"]
    assert f"afdm_receiver :error: {found['error']}" in log


def test_samples_and_tags_cross_whole_and_a_file_name_stays_text(scenario, tmp_path):
    (paths := tmp_path / f"{AWKWARD}.csv").write_text("delay,power_db\n0,0\n2,-3\n", "utf-8")
    (sent := support.noise(64_001)).tofile(tmp_path / "in.cf32")
    (of_channel, of_modulator), log = scenario("tagged", paths)
    expected = run_block(StreamChannel(str(paths), rate=1e6, snr=10, seed=3), sent).data
    np.testing.assert_allclose(np.fromfile(tmp_path / "channel.cf32", "c8"), expected, atol=1e-5)
    assert of_channel == [[at, "mark", at] for at in (0, 64, 64_000)]

    frames = dsp.Waveform(64, 0.1, 0.2, 8).modulate(np.pad(sent, (0, 63)).reshape(-1, 64))
    samples = np.fromfile(tmp_path / "modulator.cf32", "c8")
    np.testing.assert_allclose(samples, frames.ravel(), atol=1e-5)
    assert of_modulator == [[at // 64 * 72, "mark", at] for at in (0, 64, 64_000)]
    assert "afdm_modulator :warning: the last frame has 1 of 64 items" in log


def test_a_process_ends_with_its_flowgraph_and_the_flowgraph_with_it(scenario):
    found, log = scenario("endings")
    failure = "the process ended with status -9"
    assert found == {"stopped": [None, []], "killed": [failure, []], "cut": [None, []]}
    assert log.count(":error:") == 1 and f"afdm_modulator :error: {failure}" in log


def test_a_busy_process_does_not_outlive_a_killed_flowgraph(scenario, tmp_path):
    (tmp_path / "busy.py").write_text("import time\nopen('busy', 'w').close()\ntime.sleep(30)")
    ((pid,), error), _ = scenario("killed", status=-9)
    deadline = time.monotonic() + 10
    with contextlib.suppress(psutil.NoSuchProcess):
        while psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
            assert error is None and time.monotonic() < deadline
            time.sleep(0.01)


def test_a_refused_setting_is_logged_and_fails_the_program(folder, run):
    log = run(Path(__file__).with_name("scenarios.py"), folder, "refused", status=1)
    assert "afdm_transmitter :error: " in log and "{1}/2" in log
    assert "afdm_receiver sets --output itself" in log
