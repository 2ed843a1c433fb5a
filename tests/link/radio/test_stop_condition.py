"""When a live run ends, with a player that loops a file."""

import threading
from unittest.mock import MagicMock

import numpy as np
import zmq

from afdm_blocks import blocks
from afdm_blocks.link import Receiver
from afdm_blocks.link.radio.receiver import StopCondition
from tests.air import bursts as support


def test_a_receiver_that_joins_late_listens_until_the_file_is_whole(tmp_path):
    (tmp_path / "a").write_bytes(content := np.random.default_rng(0).bytes(6000))
    samples = support.on_air(support.bursts_of(blocks.FileSource(tmp_path / "a", support.LAYOUT)))
    whole = np.concatenate([samples, 0.05 * support.noise(40_000)])
    ended, over = threading.Event(), threading.Event()

    def play():
        player.send(whole[support.place(1, 0.5) :].tobytes())
        # The pause starts once the receiver has the last burst, however slow the machine.
        if ended.wait(120) and not over.wait(1):
            player.send(whole.tobytes())

    with zmq.Context() as context, context.socket(zmq.PUSH) as player:
        player.linger, player.sndtimeo = 0, 120_000
        port = player.bind_to_random_port("tcp://127.0.0.1")
        (thread := threading.Thread(target=play)).start()
        try:
            receiver = Receiver(f"tcp://127.0.0.1:{port}", tmp_path / "b", idle=60)
            received = receiver.run("threads", lambda so_far: so_far.bursts > 1 and ended.set())
        finally:
            over.set()
            ended.set()
            thread.join()
    assert received.problem is None and (tmp_path / "b").read_bytes() == content
    assert not received.interrupted and received.seconds < 55


def test_a_last_burst_that_breaks_ends_the_run_and_counts_in_the_ber():
    samples = support.on_air(support.bursts_of(support.header(2)))
    samples[support.place(1, 0.5) :][:100] = np.nan
    whole = np.concatenate([samples, 0.05 * support.noise(40_000)])
    with zmq.Context() as context, context.socket(zmq.PUSH) as player:
        player.linger, player.sndtimeo = 0, 120_000
        port = player.bind_to_random_port("tcp://127.0.0.1")
        (thread := threading.Thread(target=player.send, args=[whole.tobytes()])).start()
        received = Receiver(f"tcp://127.0.0.1:{port}", idle=60).run("threads")
        thread.join()
    assert (received.bursts_lost, received.ber, received.ber_heard) == (1, 0.25, 0)
    assert received.seconds < 55


def test_short_bursts_between_two_looks_keep_the_run_going(monkeypatch):
    """A radio gives noise between a stream's bursts, so nearly every look finds it quiet."""
    clock, status = MagicMock(), MagicMock(interrupted=False)
    monkeypatch.setattr("afdm_blocks.link.radio.receiver.time", clock)
    clock.monotonic.return_value = 0
    end = StopCondition(blocks.Synchronizer(), blocks.BurstBerSink(), MagicMock(), 3, None)
    for second in range(15):
        clock.monotonic.return_value = second
        status.__getitem__.return_value = {"quiet": True, "bursts": min(second, 10)}
        end.watch(status)
        assert end.met == (second >= 13)
