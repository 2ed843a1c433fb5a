"""Standard input and output, and UDP datagrams, in real processes and on real sockets."""

import importlib
import json
import socket
import subprocess
import sys
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from afdm_blocks import air, blocks, frontends
from afdm_blocks.air.transport.stream_erasure_code import ErasureEncoder
from afdm_blocks.air.transport.stream_segmentation import Segmenter
from afdm_blocks.link import Receiver, Transmitter
from afdm_blocks.link.radio.transmitter import Sent, _queue_limits
from afdm_blocks.runtime import Frames
from tests.air import bursts as support
from tests.requirements import require_gnuradio
from tests.runtime.scripts import ROOT

STORED = Path(__file__).parent / "version2"
CONTENT = np.random.default_rng(0).bytes(12_000)
BURST = 72_352


@pytest.fixture(scope="module")
def piped(tmp_path_factory):
    """The samples of `CONTENT` from standard input: four bursts, and two of repair."""
    folder = tmp_path_factory.mktemp("piped")
    (folder / "in").write_bytes(CONTENT)
    command = [sys.executable, "-m", "afdm_blocks", "tx", "--input=-", "--to=-", "--json"]
    with (folder / "in").open("rb") as file:
        run = subprocess.run(command, stdin=file, capture_output=True, check=True, timeout=600)
    sent = json.loads(run.stderr.splitlines()[-1])
    assert (sent["bytes"], sent["code"], sent["complete"]) == (len(CONTENT), "1/2", True)
    return np.frombuffer(run.stdout, np.complex64)


@pytest.fixture
def listener():
    with socket.socket(type=socket.SOCK_DGRAM) as own:
        own.bind(("127.0.0.1", 0))
        own.settimeout(5)
        yield own


def address(listener):
    return f"udp://:{listener.getsockname()[1]}"


def receive(folder, samples, output):
    samples.tofile(folder / "heard.cf32")
    return Receiver(folder / "heard.cf32", output).run("inline")


@pytest.mark.slow
def test_bytes_go_from_pipe_to_pipe_across_a_gap(piped):
    command = [sys.executable, "-m", "afdm_blocks", "rx", "--from=-", "--output=-"]
    heard = np.delete(piped, slice(BURST, BURST + 50_000)).tobytes()
    run = subprocess.run(command, input=heard, capture_output=True, check=True, timeout=600)
    assert run.stdout == CONTENT and b"12,000 (0 lost)" in run.stderr


def test_what_cannot_be_mended_is_counted_and_fails_the_run(piped, tmp_path, capfdbinary):
    late = piped[round(2.9 * BURST) :]
    received = receive(tmp_path, late, "-")
    assert (
        received.bytes_lost > 0 and CONTENT[received.bytes_lost :] == capfdbinary.readouterr().out
    )
    assert f"lacks {received.bytes_lost:,} bytes" in received.problem
    assert "--output -" in receive(tmp_path, late, tmp_path / "copy").problem
    assert "the end of the stream" in receive(tmp_path, piped[: 2 * BURST], "-").problem
    assert [each.name for each in tmp_path.iterdir()] == ["heard.cf32"]
    assert receive(tmp_path, piped, tmp_path / "copy").problem is None
    assert (tmp_path / "copy").read_bytes() == CONTENT


def test_a_stream_that_is_heard_twice_is_given_once(piped, tmp_path, capfdbinary):
    assert receive(tmp_path, np.concatenate([piped[: 2 * BURST], piped]), "-").problem is None
    assert capfdbinary.readouterr().out == CONTENT


def test_a_file_goes_to_standard_output_but_not_to_a_socket(listener, capfdbinary):
    assert "not datagrams" in Receiver(STORED / "file.cs8", address(listener)).run("inline").problem
    assert Receiver(STORED / "file.cs8", "-").run("inline").problem is None
    assert capfdbinary.readouterr().out == b"Recorded in version 2.\n"


def test_stored_datagrams_of_version_2_still_decode_without_their_first_burst(listener):
    received = Receiver(STORED / "datagrams.cs8", address(listener)).run("inline")
    assert (received.datagrams, received.datagrams_lost, received.problem) == (3, 0, None)
    third = b"three, which is longer than what is left of the piece"
    assert [listener.recv(100) for _ in range(3)] == [b"one", b"", third]


def test_datagrams_that_lack_their_end_get_a_warning(afdm, listener, tmp_path):
    header = air.Header(content="datagrams", code="1/2", layout=air.Layout(burst_frames=16))
    segmenter = Segmenter(header.words.piece_bytes, bounded=True)
    segmenter.add(b"first")
    segmenter.fill(header.words.each)
    packets = b"".join(ErasureEncoder(0, multiple=1).packets(list(segmenter.segments)))
    bits = np.unpackbits(np.frombuffer(packets, np.uint8)).reshape(16, -1)
    chain = blocks.BurstEncoder(header), blocks.QamMapper(4), blocks.BurstBuilder(header)
    support.on_air(support.through([Frames(0, bits)], *chain)).tofile(tmp_path / "cut.cf32")
    for name, ended in ((tmp_path / "cut.cf32", False), (STORED / "datagrams.cs8", True)):
        flags = ("--output", address(listener), "--json", "--placement", "inline")
        code, out, err = afdm("rx", "--from", name, *flags)
        assert (code, json.loads(out)["stream_ended"]) == (0, ended)
        assert ("more may be lost than is counted" in err) != ended
    assert listener.recv(100) == b"first"


@pytest.mark.parametrize("complete", [False, True])
def test_datagrams_that_a_stop_leaves_unsent_get_a_warning(afdm, monkeypatch, tmp_path, complete):
    sent = Sent(1, 2, 16, 9, 0, 3, 1.0, complete, True, "1/2", 5, 1, 0, sample_rate=7.68e6)
    monkeypatch.setattr(Transmitter, "run", lambda *_: sent)
    code, _, err = afdm("tx", "--input", "udp://:7000", "--to", tmp_path / "air.cf32")
    assert code == 0 and ("warning: stopped before" in err) != complete


def test_a_datagram_leaves_at_once_in_a_short_burst_and_silence_is_kept_alive(listener):
    name, place = address(listener), listener.getsockname()
    source = blocks.StreamSource(name, air.Layout())
    with pytest.raises(OSError, match="cannot listen at udp"):
        source.start()
    listener.close()
    source.start()
    bursts = filter(None, source.generate())
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        opening = next(bursts)
        sender.sendto(b"afdm", place)
        data, repair, alive = (next(bursts) for _ in range(3))
    source.close()
    assert [len(each) for each in (opening, data, repair, alive)] == [16, 16, 32, 16]
    assert b"afdm" in np.packbits(data.data).tobytes() and alive.tags["burst_end"]


def test_the_longest_datagram_keeps_its_bounds_and_a_stop_ends_the_stream(listener, tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        name, place = address(probe), probe.getsockname()
    sent = [b"first", np.random.default_rng(1).bytes(65_507), b"last"]
    transmitter = Transmitter(tmp_path / "air.cs8", name, layout=air.Layout(qam=256), repair=0)
    with transmitter.graph.start("threads") as running:
        for datagram in sent:
            listener.sendto(datagram, place)
        running.wait(60, lambda status: transmitter.result(status).datagrams and running.stop())
    received = Receiver(tmp_path / "air.cs8", address(listener)).run("inline")
    assert (received.file, [listener.recv(2**16) for _ in sent]) == ("written", sent)


@pytest.mark.slow
def test_a_thousand_datagrams_cross_two_live_processes_and_gnuradios_fading(monkeypatch, tmp_path):
    require_gnuradio()
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.syspath_prepend(ROOT / "tools")
    sent, received, tx, rx = importlib.import_module("datagram_latency").run(1000, 200, 500, 30, 25)
    assert [each for each, _ in received] == [each for each, _ in sent]
    assert (rx["datagrams"], rx["datagrams_lost"]) == (tx["datagrams"], 0)
    assert (rx["file"], tx["datagrams_dropped"]) == ("written", 0)


@pytest.mark.slow
def test_an_overload_gets_one_warning_and_every_datagram_is_sent_or_counted(listener, tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        name, place = address(probe), probe.getsockname()
    flags = ["--spacing=1000", "--max-delay=0.3", "--placement=inline", "--json"]
    command = [sys.executable, "-m", "afdm_blocks", "tx", "--input", name, "--to", "air.cs8"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, *flags], cwd=tmp_path, **pipes) as tx:
        try:
            assert "bursts" in tx.stderr.readline()  # It is listening.
            for _ in range(40):
                listener.sendto(bytes(1316), place)
            warning = next(line for line in islice(tx.stderr, 30) if "warning" in line)
        finally:
            tx.terminate()
        out, rest = tx.communicate(timeout=60)
    assert "131.7 kbit/s" in warning and "warning" not in rest
    sent = json.loads(out)
    assert sent["overloaded"] and sent["datagrams"] + sent["datagrams_dropped"] == 40
    received = Receiver(tmp_path / "air.cs8").run("inline")
    assert 0 < received.datagrams == sent["datagrams"] < 40


def test_a_bound_on_the_delay_is_only_for_datagrams(afdm, tmp_path):
    code, _, err = afdm("tx", "--max-delay=1", "--to", tmp_path / "air.cf32")
    assert code == 2 and "is for UDP datagrams" in err


def test_by_default_only_a_radio_is_held_to_the_clock(tmp_path):
    radio = object.__new__(frontends.SoapySink)
    recording, peer = map(frontends.open_sink, (tmp_path / "air.cf32", "tcp://127.0.0.1:5555"))
    defaults = [_queue_limits(each, None) for each in (radio, peer, recording)]
    assert defaults == [{"max_delay": 1}, {"max_age": 5}, {}]
