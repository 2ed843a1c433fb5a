"""The control socket between the launcher and its blocks."""

import socket
import threading
import tracemalloc

import numpy as np
import pytest

from afdm_blocks.runtime.workers.control import ControlSocket


@pytest.fixture
def ends():
    near, far = socket.socketpair()
    with near, far:
        far.settimeout(30)
        yield near, far


def test_it_holds_little_memory_however_many_reports_come(ends):
    # A buffer that is filled report by report looks like a leak to whoever watches a long run.
    tracemalloc.start()
    try:
        sender, receiver = map(ControlSocket, ends)
        for frames in range(2000):
            sender.tell("status", frames=frames, text="x" * 500)
            assert receiver.receive() == [{"type": "status", "frames": frames, "text": "x" * 500}]
        largest = max(trace.size for trace in tracemalloc.take_snapshot().traces)
    finally:
        tracemalloc.stop()
    assert largest < 100_000


def test_a_message_longer_than_its_buffer_arrives_whole(ends):
    sender, receiver = map(ControlSocket, ends)
    values = np.random.default_rng(0).random(500_000)
    sending = threading.Thread(target=sender.tell, args=["status"], kwargs={"values": values})
    sending.start()
    while (messages := receiver.receive()) == []:
        pass
    sending.join()
    np.testing.assert_array_equal(messages[0]["values"], values)
