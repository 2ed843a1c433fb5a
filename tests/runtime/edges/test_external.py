"""A block in another program, and what happens when it breaks the protocol."""

import subprocess
import sys

import msgpack
import pytest
import zmq
import zmq.auth

from afdm_blocks.runtime import External, Network, RunError, make_keys
from tests.runtime.scripts import listings
from tests.runtime.toys import NUMBERS, Add, Check, Count, assert_intact, chain, until

HELLO = {"v": 1, "type": "hello", "kind": "numbers", "dtype": "int64"}
FRAME = {"v": 1, "type": "frames", "seq": 0, "index": 0, "data": {"dtype": "int64", "shape": [1]}}


@pytest.fixture
def doubler(port):
    """The program that the wire format's page lists."""
    code = listings("reference/wire-format.md")[-1]
    assert "afdm" not in code
    block = External(f"127.0.0.1:{port}", inputs={"in": NUMBERS}, outputs={"out": NUMBERS})
    command = [sys.executable, "-c", code, *block.endpoints]
    program = subprocess.Popen(command)
    yield block, program
    program.kill()
    program.wait()


def test_a_foreign_block_feeds_two_consumers(doubler):
    block, program = doubler
    graph = chain(Count(3000, (1, 40)), block, Check(2))
    graph.connect(block, Check(2))
    result = graph.run()
    assert_intact(result["Check"], 3000)
    assert_intact(result["Check2"], 3000)
    assert program.wait(10) == 0


def test_done_travels_upstream_through_it(doubler):
    block, program = doubler
    add = Add()
    graph = chain(Count(), block, (add, "a"), Check(3))
    graph.connect(Count(500), (add, "b"))
    assert_intact(graph.start("threads").wait(10)["Check"], 500)
    assert program.wait(10) == 0


def test_a_stop_drains_through_it(doubler):
    block, program = doubler
    running = chain(Count(), block, Check(2)).start("threads")
    until(lambda: running.status()["Check"].get("frames"))
    result = running.stop(10)
    assert_intact(result["Check"], result["Count"]["sent"])
    assert program.wait(10) == 0


def test_its_death_is_named(doubler):
    block, program = doubler
    running = chain(Count(), block, Check(2)).start("threads")
    until(lambda: running.status()["Check"].get("frames"))
    program.kill()
    with pytest.raises(RunError, match="lost the program behind External"):
        running.wait(5)


@pytest.fixture
def client():
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger, socket.rcvtimeo = 0, 10_000
        yield socket


@pytest.mark.parametrize(
    ("headers", "words"),
    [
        ([{**HELLO, "v": 2}], "wire version 2, this end 1"),
        ([{**HELLO, "kind": "bits"}], "kind is 'numbers' at this end and 'bits' at that end"),
        ([HELLO, FRAME, FRAME], "expected message 1, got 0"),
        ([HELLO, FRAME, {"v": 1, "type": "end", "seq": 2}], "expected message 1, got 2"),
        ([HELLO, {**FRAME, "data": {"dtype": "float64", "shape": [1]}}], "carries int64"),
        ([HELLO, *({**FRAME, "seq": seq} for seq in range(40))], "without credit"),
        ([HELLO, {"v": 1, "type": "mark", "seq": 0}], "unexpected message 'mark'"),
    ],
)
def test_a_breach_of_protocol_is_explained_to_both_sides(port, client, headers, words):
    block = External(f"127.0.0.1:{port}", outputs={"out": NUMBERS})
    running = chain(block, Check(pause=0.05)).start("threads")
    client.connect(block.endpoints[0])
    client.send(msgpack.packb(headers[0]))
    if headers[1:]:
        assert [msgpack.unpackb(client.recv())["type"] for _ in "12"] == ["hello", "credit"]
    for header in headers[1:]:
        client.send_multipart([msgpack.packb(header), bytes(8)])
    with pytest.raises(RunError, match=words):
        running.wait(10)
    while (reply := msgpack.unpackb(client.recv()))["type"] != "error":
        pass
    assert words in reply["reason"]


@pytest.mark.parametrize("known", [True, False])
def test_only_the_known_key_gets_frames_out(port, client, tmp_path, known):
    make_keys(tmp_path, ["main", "External", "stranger"])
    block = External(f"127.0.0.1:{port}", inputs={"in": NUMBERS})
    own = tmp_path / ("External.key_secret" if known else "stranger.key_secret")
    client.curve_publickey, client.curve_secretkey = zmq.auth.load_certificate(own)
    client.curve_serverkey = zmq.auth.load_certificate(tmp_path / "main.key")[0]
    network = Network(keys=tmp_path, join_timeout=10 if known else 0.5)
    running = chain(Count(), block).start("threads", network=network)
    client.connect(block.endpoints[0])
    client.send(msgpack.packb(HELLO))
    client.send(msgpack.packb({"v": 1, "type": "credit", "count": 1}))
    if known:
        kinds = [msgpack.unpackb(client.recv_multipart()[0])["type"] for _ in "12"]
        assert kinds == ["hello", "frames"]
        running.abort()
    else:
        with pytest.raises(RunError, match="turned away"):
            running.wait(5)
        assert not client.poll(0)
