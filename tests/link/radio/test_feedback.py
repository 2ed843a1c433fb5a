import struct
import time
from dataclasses import replace

import numpy as np
import pytest
import zmq

from afdm_blocks import blocks, dsp
from afdm_blocks.link import Receiver, Transmitter
from afdm_blocks.link.radio.feedback import LIFETIME, Feedback, FeedbackSink
from afdm_blocks.runtime import Frames
from tests.air import bursts as support
from tests.frontends.support import started
from tests.network import free_ports
from tests.runtime.toys import until


@pytest.fixture
def addresses():
    return [f"tcp://127.0.0.1:{port}" for port in free_ports(2)]


def test_only_usable_advice_is_taken_and_it_expires(addresses):
    feedback, header = Feedback(addresses[0]), support.header(1000)
    feedback.open()
    try:
        assert feedback.advice(header) is None
        with zmq.Context() as context, context.socket(zmq.PUSH) as peer:
            peer.connect(addresses[0])
            peer.send(struct.pack(">4sIB", b"AFB1", 11, 5))
            assert until(lambda: feedback.advice(header)) == 5
            for bad in [(b"AFB2", 11, 4), (b"AFB1", 12, 4), (b"AFB1", 11, 1), (b"AFB1", 11, 14)]:
                peer.send(struct.pack(">4sIB", *bad))
            peer.send(b"")
        time.sleep(0.1)
        assert feedback.advice(replace(header, sequence=LIFETIME - 1)) == 5
        assert feedback.advice(replace(header, sequence=LIFETIME)) is None
    finally:
        feedback.close()


def test_the_receiver_never_waits_for_an_absent_transmitter(addresses):
    choice = Frames(0, np.empty((1, 0), np.uint8), {"c1_index": 4, "stream": 0})
    with started(FeedbackSink(addresses[0])) as sink:
        for _ in range(100):
            sink.process(choice)
    assert sink.report() == {"sent": 0}


class Echo(blocks.PulseShaper):
    """A shaper behind two paths, for which c1 index 3 is not FCDA's choice."""

    def process(self, frames):
        paths = dsp.Paths([0.8, 0.4], [0, 8], [0.2, -0.2])
        return super().process(frames.with_data(dsp.convolve(frames.data, paths, 16)))


@pytest.mark.slow
def test_the_choice_goes_round_the_loop_without_an_error(addresses, monkeypatch):
    monkeypatch.setattr(blocks, "PulseShaper", Echo)
    there, back = addresses
    sender = Transmitter(there, layout=support.LAYOUT, frames=None, feedback=back)
    receiver = Receiver(there, feedback=back)
    with receiver.graph.start("threads") as receiving, sender.graph.start("threads"):
        until(lambda: receiver.result(receiving.status()).c1_index == 2, 60)
    received = receiver.result(receiving.status())
    assert received.bursts > 1 and (received.bursts_lost, received.bit_errors) == (0, 0)


class Fast(blocks.PulseShaper):
    """A shaper behind two paths that LC-BMMSE's band holds best at a small c1."""

    paths = dsp.Paths([0.8, 0.4], [0, 3], [0.45, -0.45])

    def process(self, frames):
        return super().process(frames.with_data(dsp.convolve(frames.data, self.paths, 16)))


@pytest.mark.slow
def test_behind_lc_bmmse_the_loop_makes_hs_jcpss_choice_with_widths(addresses, monkeypatch):
    monkeypatch.setattr(blocks, "PulseShaper", Fast)
    there, back = addresses
    given = (support.LAYOUT.waveform(3), Fast.paths.at_frames(range(4), 256, 16), 1e-4)
    best = dsp.hs_jcps(*given, 16, candidates=range(2, 6)).c1_index
    assert best not in (5, dsp.fcda(*given, range(2, 7)))
    sender = Transmitter(there, layout=support.LAYOUT, frames=None, feedback=back, c1_index=5)
    receiver = Receiver(there, feedback=back, equalizer="lc-bmmse")
    with receiver.graph.start("threads") as receiving, sender.graph.start("threads"):
        until(lambda: receiver.result(receiving.status()).c1_index not in (None, 5), 120)
    received = receiver.result(receiving.status())
    assert (received.c1_index, len(received.widths)) == (best, 2)
