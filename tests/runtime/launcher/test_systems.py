"""What differs between systems: how processes start, and where they meet."""

import json
import os
import socket
import sys
import warnings

import psutil
import pytest
import zmq

from afdm_blocks.link import Link
from afdm_blocks.runtime.edges.transport import local_transport, require_password
from tests.machines import isolated
from tests.parts import own
from tests.runtime.toys import Check, Count, Step, assert_intact, chain


def how_it_runs():
    """Whether its processes were spawned, and the addresses at which they listen."""
    with chain(Count(pause=0.001), Check(1)).start() as running:
        sink = psutil.Process(running.status().of("Check").pid)
        ports = [each for each in sink.net_connections("tcp") if each.status == "LISTEN"]
        return "import child" in " ".join(sink.cmdline()), [each.laddr.ip for each in ports]


@pytest.mark.slow
def test_each_system_gets_the_way_that_suits_it(monkeypatch):
    monkeypatch.delenv("AFDM_START")
    monkeypatch.delenv("AFDM_EDGES")
    assert how_it_runs() == (False, [])
    with monkeypatch.context() as mac:
        mac.setattr(sys, "platform", "darwin")
        assert how_it_runs() == (True, [])
    monkeypatch.delattr(os, "fork")
    monkeypatch.setattr(zmq, "has", lambda capability: capability != "ipc")
    assert how_it_runs() == (True, ["127.0.0.1"])
    monkeypatch.setenv("AFDM_START", "fork")
    with pytest.raises(ValueError, match="AFDM_START must be one of spawn, got 'fork'"):
        how_it_runs()


@pytest.fixture
def listener():
    """A guarded end of an edge, and a context for others."""
    with zmq.Context() as context, zmq.Context() as other:
        require_password(context, b"right")
        end = local_transport(context, "tcp://127.0.0.1:*", "peer", True, b"right")
        yield end, other
        end.close()
        context.term()


def test_only_the_runs_password_is_admitted_and_strangers_do_not_take_its_place(listener):
    end, context = listener
    strangers = [local_transport(context, end.address, "", False, word) for word in (b"", b"wrong")]
    with socket.create_connection(("127.0.0.1", int(end.address.rpartition(":")[2]))):
        for stranger in strangers:
            stranger.send([b"stranger"])
        heard = end.sockets[0].poll(300)
        peer = local_transport(context, end.address, "", False, b"right")
        peer.send([b"peer"])
        first = end.sockets[0].poll(10_000) and end.receive()[0].bytes
    for each in (*strangers, peer):
        each.discard_unsent()
        each.close()
    assert (heard, first) == (0, b"peer")


def test_a_last_message_can_be_read_after_its_sender_has_gone(listener):
    end, context = listener
    peer = local_transport(context, end.address, "", False, b"right")
    peer.send([b"hello"])
    assert end.sockets[0].poll(10_000)
    end.send([b"ack"])
    end.close()
    assert peer.sockets[0].poll(10_000)
    for _ in range(30):  # It learns of the loss only while it is asked something.
        peer.sockets[0].poll(10, zmq.POLLERR)
        peer.sockets[0].getsockopt(zmq.EVENTS)
    last = peer.receive()
    peer.close()
    assert last and last[0].bytes == b"ack"


class Doubtful(Step):
    def prepare(self):
        warnings.warn("both have this doubt", stacklevel=1)


@pytest.mark.slow
def test_a_warning_that_several_spawned_blocks_give_is_shown_once(monkeypatch, capfd):
    monkeypatch.setenv("AFDM_START", "spawn")
    assert_intact(chain(Count(50), Doubtful(), Doubtful(), Check(1)).run()["Check"], 50)
    assert capfd.readouterr().err == "warning: both have this doubt\n"


def test_without_a_temporary_folder_one_line_names_tmpdir_and_the_run_goes_on(script):
    source = 'print(json.dumps(chain(Count(50), Check(1)).run()["Check"]))'
    locked = isolated(read_only=["/tmp", "/var/tmp", script.folder])
    code, out, err = script(source, prefix=locked).finish()
    assert (code, err.count("\n"), err[:8], "TMPDIR" in err) == (0, 1, "warning:", True)
    assert_intact(json.loads(out), 50)


@pytest.mark.slow
def test_spawned_blocks_know_a_waveform_that_cannot_be_made_from_its_tags(monkeypatch):
    monkeypatch.setenv("AFDM_START", "spawn")
    settings = {**own.SMALL, "waveform": own.Matrix, "equalizer": "mmse", "frames": 32}
    assert Link(**settings).run().bit_errors == Link(**settings).run("inline").bit_errors > 0
