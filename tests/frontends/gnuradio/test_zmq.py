"""The ZeroMQ blocks against each other, and against sockets that misbehave."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor, wait
from threading import Timer

import numpy as np
import pytest
import zmq

from afdm_blocks.frontends import ZmqSink, ZmqSource, write_timeout
from afdm_blocks.frontends.gnuradio.message import Message, encode
from afdm_blocks.runtime import Frames
from tests.blocks.jig import joined
from tests.frontends.support import drain, noise, read, split, started, write
from tests.network import free_ports

PATTERNS = ["push", "pub", "rep"]


@pytest.fixture
def address():
    return f"tcp://127.0.0.1:{free_ports(1)[0]}"


@pytest.fixture
def peer(address):
    """Makes plain sockets at `address`."""
    context = zmq.Context()
    made = []

    def make(kind, bind=True):
        made.append(context.socket(kind))
        made[-1].sndtimeo = made[-1].rcvtimeo = 10_000
        (made[-1].bind if bind else made[-1].connect)(address)
        return made[-1]

    yield make
    context.destroy(0)


def exchange(sink, batches, source):
    with ThreadPoolExecutor() as pool:
        sending = pool.submit(write, sink, batches)
        return read(source), sending.result()


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("sink_binds", [True, False])
def test_tags_losses_and_discontinuities_cross(address, pattern, sink_binds):
    samples, first, second = noise(30_000), {"air": {"n": 1}}, {"air": {"n": 2}}
    batches = [
        Frames(0, samples[:10_000], first),
        Frames(10_500, samples[10_000:20_000], first),
        Frames(20_500, samples[20_000:], second | {"discontinuity": True}),
    ]
    sink = ZmqSink(address, pattern=pattern, tags=True, bind=sink_binds, timeout=10)
    source = ZmqSource(address, pattern=pattern, tags=True, bind=not sink_binds, samples=30_000)
    got, report = exchange(sink, batches, source)
    np.testing.assert_array_equal(joined(got), samples)
    starts = {batch.index: batch.tags for batch in got}
    assert all(starts[batch.index] == batch.tags for batch in batches)
    assert (
        source.report().items()
        >= {"samples": 30_000, "samples_lost": 500, "discontinuities": 1}.items()
    )
    assert (report["samples"], report["samples_unsent"]) == (30_000, 0)


@pytest.mark.parametrize("pattern", ["push", "pub"])
@pytest.mark.parametrize(("transport", "messages"), [("ipc", 300), ("tcp", 3000)])
def test_a_stalled_receiver_gets_the_tail(
    address, tmp_path, monkeypatch, pattern, transport, messages
):
    """The receiver's queue is full, and the tail waits in the kernel or in the sender's queue."""
    monkeypatch.chdir(tmp_path)
    address = address if transport == "tcp" else "ipc://air"
    size = 128 if transport == "ipc" else 512
    samples = noise(messages * size)
    source = ZmqSource(address, pattern=pattern, idle=2, samples=len(samples))
    with ThreadPoolExecutor() as pool, started(source):
        sink = ZmqSink(address, pattern=pattern, timeout=10)
        sending = pool.submit(write, sink, split(samples, size))
        wait([sending], timeout=0.6)
        got = drain(source)
        sending.result()
    np.testing.assert_array_equal(joined(got), samples)
    assert not list(tmp_path.iterdir())


def test_small_messages_are_gathered_and_a_lone_one_is_not_held(address, peer):
    push, samples = peer(zmq.PUSH), noise(50_000)
    with started(ZmqSource(address)) as source:
        for batch in split(samples, 250):
            push.send(batch.data.tobytes())
        got, deadline = [], time.monotonic() + 5
        batches = source.generate()
        while sum(map(len, got)) < len(samples):
            assert time.monotonic() < deadline
            got += filter(None, [next(batches)])
        assert len(got) < 10
        assert next(batches) is None
        source.stopping = True
        assert list(batches) == []
    np.testing.assert_array_equal(joined(got), samples)


def test_the_idle_time_starts_with_the_first_sample(address, peer):
    with started(ZmqSource(address, idle=0.05)) as source:
        late = Timer(0.3, peer(zmq.PUSH).send, [noise(3).tobytes()])
        late.start()
        assert len(joined(drain(source))) == 3
        late.join()


def test_a_restarted_sender_is_asked_again_and_marks_a_discontinuity(address):
    def send_twice():
        for _ in range(2):
            write(ZmqSink(address, pattern="rep", tags=True, timeout=10), split(noise(100), 100))

    with ThreadPoolExecutor() as pool:
        sending = pool.submit(send_twice)
        got = read(ZmqSource(address, pattern="req", tags=True, samples=200))
        sending.result()
    assert [(batch.index, batch.tags) for batch in got] == [(0, {}), (100, {"discontinuity": True})]


def test_a_reply_holds_no_more_than_was_asked_for(address, peer):
    request = peer(zmq.REQ, bind=False)
    with ThreadPoolExecutor() as pool:
        pool.submit(write, ZmqSink(address, pattern="rep", timeout=10), split(noise(100), 100))
        # The last request is srsRAN's, which is one byte long.
        for asked, count in ((np.uint32(7), 7), (np.uint32(0), 0), (np.uint8(255), 93)):
            request.send(asked.tobytes())
            assert len(request.recv()) == 8 * count


def test_later_parts_of_a_message_are_bare_samples(address, peer):
    samples = noise(10)
    with started(ZmqSource(address, tags=True, samples=10)) as source:
        peer(zmq.PUSH).send_multipart([encode(Message(9, [], samples[:4])), samples[4:].tobytes()])
        np.testing.assert_array_equal(joined(drain(source)), samples)


def test_a_publishers_key_is_not_taken_for_a_sample(address):
    sink = ZmqSink(address, pattern="pub", key="eightkey", timeout=10)
    with pytest.raises(ValueError, match="add key=eightkey"):
        exchange(sink, split(noise(9), 9), ZmqSource(address, pattern="sub"))


@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_sink_without_a_receiver_stops_or_times_out(address, pattern, monkeypatch):
    monkeypatch.setattr(write_timeout, "GRACE", 0.05)
    with pytest.raises(TimeoutError, match=f"Source took samples from {address}"):
        write(ZmqSink(address, pattern=pattern, timeout=0.05), split(noise(9), 9))
    sink = ZmqSink(address, pattern=pattern)
    Timer(0.1, setattr, [sink, "stopping", True]).start()
    report = write(sink, split(noise(900), 9))
    assert (report["samples"], report["samples_unsent"]) == (0, 900)


def test_a_source_without_a_sender_times_out(address):
    with pytest.raises(TimeoutError, match="PUB Sink"):
        read(ZmqSource(address, pattern="sub", timeout=0.05))


def test_a_port_in_use_is_named(address):
    early = ZmqSink(address)
    with socket.create_server(("127.0.0.1", int(address.rpartition(":")[2]))):
        with pytest.raises(ValueError, match=f"{address}.*in use"):
            ZmqSink(address)
        with pytest.raises(OSError, match=f"{address}.*in use"):
            early.start()
    early.close()


def test_binding_never_deletes_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(ValueError, match="would delete"):
        ZmqSink("ipc://notes")
    with started(ZmqSink("ipc://air")), pytest.raises(ValueError, match="in use"):
        ZmqSink("ipc://air")


def test_a_tail_of_zeros_follows_each_burst_and_is_no_loss(address):
    samples, zeros = noise(30), np.zeros(7)
    batches = [Frames(0, samples[:10], {"burst_end": True}), Frames(10, samples[10:])]
    sink = ZmqSink(address, tags=True, tail=7, timeout=20)
    got, _ = exchange(sink, batches, ZmqSource(address, tags=True, samples=44, timeout=20))
    np.testing.assert_array_equal(joined(got), [*samples[:10], *zeros, *samples[10:], *zeros])
    assert got[-1].stop == 44 and not any(batch.tags for batch in got)


def test_a_system_without_ipc_says_so(monkeypatch):
    monkeypatch.delattr(socket, "AF_UNIX")
    for block in (ZmqSink, ZmqSource):
        with pytest.raises(ValueError, match="has no ipc for ipc://air: use tcp://"):
            block("ipc://air")
