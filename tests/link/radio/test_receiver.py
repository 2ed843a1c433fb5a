"""The standard transmitter and receiver, through live front ends."""

import numpy as np
import pytest

from afdm_blocks.link import Receiver, Transmitter
from tests.air import bursts as support
from tests.frontends.loopback import install_loopback
from tests.network import free_ports


def test_a_file_crosses_zeromq_and_the_last_burst_ends_the_run(tmp_path):
    (tmp_path / "a").write_bytes(content := np.random.default_rng(0).bytes(20_000))
    address = f"tcp://127.0.0.1:{free_ports(1)[0]}?tags=1"
    sender = Transmitter(address, tmp_path / "a", oversampling=3, repeat=2)
    with sender.graph.start("threads") as sending:
        received = Receiver(address, tmp_path / "b", idle=None).run("threads")
        sent = sender.result(sending.wait(30))
    assert (tmp_path / "b").read_bytes() == content
    assert sent.complete and not received.interrupted
    assert (received.bursts, received.packets) == (sent.bursts, sent.packets) == (7, 50)


def test_a_run_that_is_stopped_before_any_sample_says_so():
    receiver = Receiver(f"tcp://127.0.0.1:{free_ports(1)[0]}")
    with receiver.graph.start("threads") as running:
        assert "no samples came" in receiver.result(running.stop()).problem


@pytest.mark.filterwarnings("ignore:the transmit gain is at its minimum")
def test_a_file_crosses_a_radio_that_overflows(tmp_path):
    install_loopback()
    (tmp_path / "a").write_bytes(content := np.random.default_rng(0).bytes(20_000))
    radio = f"soapy:driver=loopback,path={tmp_path}/air,freq=915M,rate=7.68M,short=900,timeouts=50"
    assert (
        Transmitter(radio, tmp_path / "a", layout=support.LAYOUT, repeat=3).run("inline").complete
    )
    received = Receiver(f"{radio},overflows=397", tmp_path / "b").run("threads")
    assert (tmp_path / "b").read_bytes() == content
    assert received.discontinuities >= received.bursts_lost > 0
    assert received.bursts + received.bursts_lost == 38


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the radio stays at")
def test_a_transmitter_that_falls_silent_in_noise_ends_the_run_and_counts(tmp_path):
    install_loopback()
    samples = support.on_air(support.bursts_of(support.header(5))[:2])
    np.concatenate([samples, 0.05 * support.noise(100_000)]).tofile(tmp_path / "air")
    receiver = Receiver(f"soapy:driver=loopback,path={tmp_path}/air,rate=1M", idle=0.3)
    receiver.source._read = endless(receiver.source)
    received = receiver.run("threads")
    assert (received.bursts, received.bursts_lost, received.interrupted) == (2, 3, False)
    assert received.ber == pytest.approx(0.3)


def endless(source):
    """Its `_read`, with noise where the loopback driver has no more."""
    read = source._read

    def with_noise(radio):
        before = source._batcher.samples
        read(radio)
        if before and source._batcher.samples == before:
            source._batcher.add(0.05 * support.noise(1000))

    return with_noise
