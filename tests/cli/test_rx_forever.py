"""`afdm rx` with one transmission after another, a folder for its output, and a log."""

import gc
import json
import os
import socket
import subprocess
import sys
import time
import tracemalloc
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from afdm_blocks import air, blocks
from afdm_blocks.air.transport.payload_io import FolderOutput
from afdm_blocks.air.transport.stream_erasure_code import ErasureEncoder
from afdm_blocks.air.transport.stream_segmentation import Segmenter
from afdm_blocks.blocks.air.follower import Follower
from afdm_blocks.link import Receiver, Transmitter
from afdm_blocks.runtime import Frames
from tests.air import bursts as support

LAYOUT = air.Layout(burst_frames=16)
CONTENTS = [np.random.default_rng(seed).bytes(2000 + seed) for seed in range(3)]


@pytest.fixture
def sent(tmp_path_factory):
    """Gives the samples of a transmission: of a file with that content, or of test bits."""

    def make(content=None, **settings):
        folder = tmp_path_factory.mktemp("sent")
        (folder / "file").write_bytes(content or b"")
        file = content and folder / "file"
        Transmitter(folder / "air.cf32", file, **{"layout": LAYOUT} | settings).run("inline")
        return np.fromfile(folder / "air.cf32", np.complex64)

    return make


def streamed(messages, stream, content="datagrams", ends=True):
    """The samples of each burst of a stream without repair. A burst holds up to 378 bytes."""
    header = air.Header(content=content, code="1/2", layout=LAYOUT, stream=stream)
    segmenter = Segmenter(header.words.piece_bytes, bounded=content == "datagrams")
    for message in messages:
        segmenter.add(message)
    if ends:
        segmenter.end()
    segmenter.fill(header.words.each)
    packets = b"".join(ErasureEncoder(0, multiple=1).packets(list(segmenter.segments)))
    bits = np.unpackbits(np.frombuffer(packets, np.uint8)).reshape(-1, 16, header.frame_bits)
    tags = [{"stream_burst": {"last": ends and n == len(bits) - 1}} for n in range(len(bits))]
    frames = [Frames(16 * n, each, tags[n]) for n, each in enumerate(bits)]
    chain = blocks.BurstEncoder(header), blocks.QamMapper(4), blocks.BurstBuilder(header)
    return [0.2 * support.on_air([each], offset=0) for each in support.through(frames, *chain)]


@pytest.fixture
def hear(afdm, tmp_path):
    def run(parts, *flags):
        samples = np.concatenate(parts)
        (samples + 0.01 * support.noise(len(samples))).tofile(tmp_path / "air.cf32")
        return afdm("rx", "--from", tmp_path / "air.cf32", "--placement=inline", *flags)

    return run


@pytest.fixture
def listener():
    with socket.socket(type=socket.SOCK_DGRAM) as own:
        own.bind(("127.0.0.1", 0))
        own.settimeout(0.05)
        yield own


def output(listener):
    return f"--output=udp://:{listener.getsockname()[1]}"


def arrived(listener):
    datagrams = []
    with suppress(TimeoutError):
        while True:
            datagrams.append(listener.recv(2**16))
    return datagrams


def files(folder):
    return [each.read_bytes() for each in sorted(folder.iterdir())]


def test_files_streams_and_test_bits_of_every_version_follow_each_other(sent, hear, tmp_path):
    parts = [
        sent(CONTENTS[0]),
        sent(frames=32, seed=1),
        sent(CONTENTS[1], code="1/2"),
        *streamed([CONTENTS[0][::-1]], 5, "bytes"),
        sent(CONTENTS[2], rolloff=0.25),
        sent(frames=48, seed=1, rolloff=0.25),
        sent(CONTENTS[0]),
        sent(CONTENTS[0]),
    ]
    code, out, err = hear(parts, "--forever", "--output", f"{tmp_path}/got/", "--json")
    assert (
        files(tmp_path / "got")
        == [*CONTENTS[:2], CONTENTS[0][::-1], CONTENTS[2]] + 2 * CONTENTS[:1]
    )
    result = json.loads(out)
    assert (code, result["transmissions"], result["files_written"]) == (0, 8, 6)
    assert [each["version"] for each in result["recent"]] == [1, 1, 2, 2, 3, 3, 1, 1]
    assert (result["bits"], result["ber"], result["packets_lost"]) == (80 * 418, 0, 0)
    assert err.count("following") == 8 and "warning" not in err
    assert all(err.count(f"wrote {each}") == 1 for each in (tmp_path / "got").iterdir())
    assert "8 (0 failed)" in hear(parts, "--forever")[1]


@pytest.mark.slow
def test_each_transmission_may_have_its_own_rate_and_carrier(sent, hear, tmp_path):
    wide, narrow = sent(CONTENTS[0], code="1/2"), sent(CONTENTS[1], bandwidth=1e6, rate=7.68e6)
    narrow *= np.exp(2j * np.pi * 0.2 * np.arange(len(narrow))).astype(np.complex64)
    pause = np.zeros(200_000, np.complex64)
    parts = [wide, narrow, pause, sent(CONTENTS[2], code="1/2"), pause, narrow, pause]
    assert hear(parts, "--forever", "--output", f"{tmp_path}/got/")[0] == 0
    assert files(tmp_path / "got") == [*CONTENTS, CONTENTS[1]]


def test_a_transmitter_that_dies_leaves_no_file_and_fails_a_recording(sent, hear, tmp_path):
    whole = sent(CONTENTS[0])
    parts = [whole[: len(whole) // 3], *streamed([CONTENTS[2]], 5, "bytes")[:2], sent(CONTENTS[1])]
    code, _, err = hear(parts, "--forever", "--output", f"{tmp_path}/got/")
    assert (code, files(tmp_path / "got")) == (1, [CONTENTS[1]])
    assert "transmission 1 is incomplete: 1,180 of 2,000 bytes are missing" in err
    assert "transmission 2 is incomplete: the end of the stream did not come" in err
    assert "2 of 3 transmissions failed" in err


def test_a_file_that_is_sent_again_fills_its_gaps(sent, hear, tmp_path):
    whole = sent(CONTENTS[0])
    parts = [whole[6000:], whole[:15_000]]  # Without the first burst, and then only that.
    code, _, _ = hear(parts, "--forever", "--output", f"{tmp_path}/got/")
    assert (code, files(tmp_path / "got")) == (0, CONTENTS[:1])


@pytest.mark.parametrize("has_links", [True, False])
def test_no_file_in_the_folder_is_replaced(sent, hear, tmp_path, monkeypatch, has_links):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(time, "gmtime", lambda: (2031, 2, 3, 4, 5, 6, 0, 34, 0))
    monkeypatch.setattr(os, "link", os.link if has_links else refuse)
    (folder := tmp_path / "got").mkdir()
    (folder / "20310203T040506Z-0001.bin").write_bytes(b"earlier")
    (folder / "20310203T040506Z-0002.bin").symlink_to(tmp_path / "absent")
    code, out, err = hear([sent(CONTENTS[0]), sent(CONTENTS[1])], "--output", f"{folder}/")
    assert code == 0 and "20310203T040506Z-0003.bin, 2,000 bytes" in out and "--forever" in err
    assert not (tmp_path / "absent").exists()
    (folder / "20310203T040506Z-0002.bin").unlink()
    assert files(folder) == [b"earlier", CONTENTS[0]]


@pytest.mark.parametrize("flags", [(), ("--forever",)])
def test_a_restarted_stream_of_datagrams_is_followed(hear, listener, flags):
    old, new = ([bytes([first + n]) * 300 for n in range(4)] for first in (0, 10))
    parts = [*streamed(old, 1)[:2], *streamed(new, 2)]
    code, out, err = hear(parts, output(listener), "--json", *flags)
    assert (code, arrived(listener)) == (0, old[:2] + new)
    result = json.loads(out)
    assert (result["transmissions"], result["datagrams"], result["datagrams_lost"]) == (2, 6, 1)
    assert "transmission 1 stopped without its end after 2 datagrams (1 lost)" in err
    assert "transmission 2: following a stream of datagrams" in err


@pytest.mark.parametrize("flags", [(), ("--forever",)])
def test_a_stream_goes_on_after_another_has_come_between(hear, listener, flags):
    ours = [bytes([n]) * 300 for n in range(4)]
    first, *rest = streamed(ours, 1)
    _, out, _ = hear([first, *streamed([b"other"], 2), *rest], output(listener), "--json", *flags)
    assert arrived(listener) == [ours[0], b"other", *ours[1:]]
    result = json.loads(out)
    assert (result["transmissions"], result["datagrams"], result["datagrams_lost"]) == (2, 5, 0)


def test_without_forever_no_other_stream_follows_bytes_or_an_end(hear, listener):
    for first in streamed([b"one"], 1), streamed([b"one"], 1, "bytes", ends=False):
        _, _, err = hear([*first, *streamed([b"two"], 2)], output(listener))
        assert arrived(listener) == [b"one"] and "1 burst of other transmissions" in err


def test_what_waits_behind_a_gap_comes_out_with_the_last_burst(listener, tmp_path):
    ours = [bytes([n]) * 300 for n in range(4)]
    first, _, *rest = streamed(ours, 1)
    np.concatenate([first, *rest, np.zeros(500_000, np.complex64)]).tofile(tmp_path / "air.cf32")
    receiver = Receiver(tmp_path / "air.cf32", output(listener).partition("=")[2], forever=True)
    turns = receiver.graph.turns()
    while receiver.chain.synchronizer.report()["samples"] < 400_000:
        next(turns)
    assert arrived(listener) == [ours[0], ours[3]]
    turns.close()


def test_the_log_has_each_burst_with_its_own_snr_and_errors(hear, sent, tmp_path):
    def test_bits(seed, snr, kept):
        bursts = support.bursts_of(support.header(3, stream=seed))
        flat = support.dsp.Paths([1], [0], [0])
        return 0.2 * support.on_air([bursts[each] for each in kept], flat, snr, offset=2.0)

    (log := tmp_path / "log").write_text('{"earlier": 1}\n')
    parts = [test_bits(1, 6, [0, 2]), test_bits(2, 15, [0, 1, 2]), sent(CONTENTS[0], code="1/2")]
    began, result = time.time(), json.loads(hear(parts, "--forever", "--log", log, "--json")[1])
    earlier, *lines = map(json.loads, log.read_text().splitlines())
    assert earlier == {"earlier": 1} and len(lines) == result["bursts"]
    assert began <= lines[0]["time"] <= lines[-1]["time"] <= time.time()
    column = {name: [each[name] for each in lines[:5]] for name in lines[0]}
    assert (column["stream"], column["sequence"]) == ([1, 1, 2, 2, 2], [0, 2, 0, 1, 2])
    assert column["bursts_missed"] == [None, 1, None, 0, 0]
    assert column["snr_db"] == pytest.approx([6, 6, 15, 15, 15], abs=1)
    assert column["carrier_offset"] == pytest.approx([2] * 5, abs=0.02)
    # 4-QAM at 6 dB has a BER of Q(2.0) = 0.023, and of 0.038 if estimation costs a whole dB.
    assert column["bits"] == [32 * 418] * 5
    assert all(0.023 < each / (32 * 418) < 0.038 for each in column["bit_errors"][:2])
    assert column["bit_errors"][2:] == [0, 0, 0]
    assert result["bit_errors"] == sum(column["bit_errors"]) + 32 * 418 // 2
    assert result["ber"] == result["bit_errors"] / (6 * 32 * 418)
    assert result["ber_heard"] == sum(column["bit_errors"]) / (5 * 32 * 418)
    assert {(e["content"], e["code"], e["packets"], e["bits"]) for e in lines[5:]} == {
        ("file", "1/2", 2, None)
    }


def test_the_logs_clock_offset_includes_what_the_search_corrected(hear, tmp_path):
    bursts = np.concatenate([each.data.ravel() for each in support.bursts_of(support.header(6))])
    shaper = blocks.PulseShaper(clock_offset=700)
    samples = np.concatenate([shaper.process(Frames(0, bursts[None])).data, shaper.flush().data])
    result = json.loads(hear([samples], "--log", tmp_path / "log", "--json")[1])
    last = json.loads((tmp_path / "log").read_text().splitlines()[-1])
    assert [last["clock_offset"], result["clock_offset"]] == pytest.approx([700, 700], abs=20)


def test_a_log_leaves_the_result_as_it_is_and_marks_what_was_not_counted(hear, sent, tmp_path):
    parts = [sent(frames=16), sent(CONTENTS[0])]
    flags = "--output", tmp_path / "copy", "--log", tmp_path / "log"
    assert hear(parts, *flags)[0] == 0 and (tmp_path / "copy").read_bytes() == CONTENTS[0]
    lines = map(json.loads, (tmp_path / "log").read_text().splitlines())
    assert [each["packets"] for each in lines] == [None, 1, 1, 1]


def test_without_an_output_an_incomplete_payload_gets_a_warning(hear, sent):
    whole, stream = sent(CONTENTS[0]), streamed([CONTENTS[0]], 1, "bytes")
    code, _, err = hear([whole[6000:]])
    assert code == 0 and "warning: what was sent did not arrive whole: 820 of 2,000 bytes" in err
    assert "the stream lacks 378 bytes" in hear(stream[1:])[2]
    assert "warning" not in hear([whole])[2] + hear(stream)[2]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--forever --output copy", "name a folder"),
        ("--forever --idle 5", "leave out --idle"),
        ("--idle inf", "forever"),
        ("--idle 0", "forever"),
        ("--output absent/got/", "cannot make the folder"),
        ("--log absent/log", "cannot write the log"),
        ("--log air.cf32", "destroy the recording"),
        ("--log copy --output copy", "a file of its own"),
    ],
)
def test_a_mistake_is_refused(hear, tmp_path, monkeypatch, flags, words):
    monkeypatch.chdir(tmp_path)
    code, _, err = hear([support.noise(1000)], *flags.split())
    assert code == 2 and words in err


def test_a_fifo_is_read_from_one_writer_after_another(sent, tmp_path):
    os.mkfifo(fifo := tmp_path / "air.cf32")
    (folder := tmp_path / "got").mkdir()
    receiver = Receiver(fifo, folder, forever=True)
    # The first writer dies in the middle of a sample.
    writes = [sent(CONTENTS[0]).tobytes()[:100_003], sent(CONTENTS[1]).tobytes()]

    def watch(so_far):
        if writes and so_far.discontinuities == 2 - len(writes):
            fifo.write_bytes(writes.pop(0))
        if so_far.files_written or so_far.seconds > 60:
            running.stop()

    with receiver.graph.start("threads") as running:
        assert receiver.wait(running, watch).problem is None
    assert files(folder) == [CONTENTS[1]]


@pytest.mark.slow
def test_memory_stays_flat_over_many_transmissions(tmp_path):
    (tmp_path / "file").write_bytes(CONTENTS[0])
    source = blocks.FileSource(tmp_path / "file", LAYOUT)
    burst = support.as_received(source)[0]
    sink, sizes = Follower(FolderOutput(tmp_path / "got"), forever=True), []
    tracemalloc.start()
    for number in range(1, 901):
        header = replace(source.header, content=("test", "file")[number % 2], stream=number)
        bits = air.PacketFormat(LAYOUT, number).encode(air.Packet(0, 2000, bytes(820)), 0)
        sink.process(burst.with_data(bits).with_tags(header=header.to_dict()))
        if number % 300 == 0:
            gc.collect()
            sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[2] - sizes[1] < 30_000 and not files(tmp_path / "got")
    assert (sink.report()["transmissions_failed"], len(sink.report()["recent"])) == (450, 100)


@pytest.mark.slow
def test_a_live_receiver_outlasts_a_transmitter_that_is_killed(listener, tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        inlet = probe.getsockname()
    address = f"ipc://{tmp_path}/air"

    def start(*flags):
        command = [sys.executable, "-m", "afdm_blocks", *flags, "--placement=threads", "--json"]
        errors = stack.enter_context(Path(tmp_path, flags[0]).open("w"))  # noqa: SIM115
        process = stack.enter_context(
            subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors)
        )
        stack.callback(process.kill)
        return process

    def get_through(datagram):
        tx = start("tx", f"--input=udp://:{inlet[1]}", "--to", address)
        deadline = time.monotonic() + 200
        while datagram not in arrived(listener):
            assert time.monotonic() < deadline and rx.poll() is None and tx.poll() is None
            listener.sendto(datagram, inlet)
            time.sleep(0.2)
        return tx

    with ExitStack() as stack:
        rx = start("rx", "--from", address, output(listener), "--forever")
        get_through(b"before").kill()
        time.sleep(3.5)  # Longer than --idle.
        get_through(b"after")
        rx.terminate()
        result = json.loads(rx.communicate(timeout=60)[0])
    assert (rx.returncode, result["transmissions"]) == (0, 2)
    assert "transmission 2: following" in (tmp_path / "rx").read_text()
