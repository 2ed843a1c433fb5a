"""The front ends against a real GNU Radio process."""

import json
import subprocess
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from afdm_blocks.frontends import ZmqSink, ZmqSource, open_sink, open_source
from afdm_blocks.frontends.gnuradio.message import PmtReader
from afdm_blocks.runtime import Frames
from tests.blocks.jig import joined
from tests.frontends import support
from tests.frontends.support import drain, gnuradio, noise, read, started, write
from tests.network import free_ports
from tests.requirements import require_gnuradio

PEER = Path(__file__).with_name("gnuradio_peer.py")
GRC = Path(__file__).parents[3] / "flowgraphs" / "gnuradio_channel.grc"
PUSH, PUB, REP = ("push", "pull"), ("pub", "sub"), ("rep", "req")
AIR = {"n": 256, "c2": 0.25, "name": "é"}


def addresses(count):
    return [f"tcp://127.0.0.1:{port}" for port in free_ports(count)]


@pytest.mark.slow
@pytest.mark.parametrize("tags", [False, True])
@pytest.mark.parametrize(("pattern", "key"), [(PUSH, ""), (PUB, ""), (PUB, "eightkey"), (REP, "")])
def test_samples_go_through_gnuradio_and_back(tmp_path, pattern, key, tags):
    there, back = addresses(2)
    job = {"pattern": pattern, "key": key, "tags": tags, "from": there, "to": back}
    samples, told = noise(100_003), {"sample_rate": 2e6, "air": AIR}
    batches = [
        Frames(0, samples[:60_000], told),
        Frames(60_000, samples[60_000:70_001], told | {"burst_end": True}),
        Frames(70_001, samples[70_001:], told | {"burst_end": True}),
    ]
    sink = ZmqSink(there, pattern=pattern[0], tags=tags, key=key, timeout=15)
    source = ZmqSource(back, pattern=pattern[1], tags=tags, key=key, samples=len(samples))
    with gnuradio(tmp_path, PEER, json.dumps({"loop": job})) as peer, ThreadPoolExecutor() as pool:
        peer.stdout.readline()
        with started(source):
            # GNU Radio's PUB Sink drops what it gets before the subscription has reached it.
            waiting = source.generate()
            while not source._connection.arrivals:
                next(waiting)
            list(islice(waiting, 15 if pattern == PUB else 0))
            sending = pool.submit(write, sink, batches)
            got = drain(source)
        assert sending.result()["samples"] == len(samples)
        peer.stdin.close()
        seen = json.loads(peer.stdout.readline())["loop"]
    np.testing.assert_array_equal(joined(got), samples)
    assert got[-1].stop == len(samples)
    assert all(batch.tags == (told if tags else {}) for batch in got)
    edges = [(sample, name) for sample, name, _ in seen if name.startswith("tx_")]
    bursts = [(0, "tx_sob"), (70_000, "tx_eob"), (70_001, "tx_sob"), (100_002, "tx_eob")]
    assert edges == (bursts if tags else [])


@pytest.fixture(scope="module")
def ramps(tmp_path_factory):
    """GNU Radio offering a tagged ramp at three addresses, and its serialized PMTs."""
    jobs = {
        name: {"pattern": PUSH, "tags": name != "bare", "to": address}
        for name, address in zip(("tagged", "unwanted", "bare"), addresses(3), strict=True)
    }
    with gnuradio(tmp_path_factory.mktemp("home"), PEER, json.dumps(jobs)) as peer:
        pmts = json.loads(peer.stdout.readline())
        yield {name: job["to"] for name, job in jobs.items()} | {"pmts": pmts}


def test_every_pmt_type_is_parsed_as_gnuradio_means_it(ramps):
    for serialized, meaning in ramps["pmts"]:
        reader = PmtReader(bytes.fromhex(serialized))
        value = reader.pmt()
        assert repr(value.tolist() if isinstance(value, np.ndarray) else value) == meaning
        assert reader.position == len(serialized) // 2


def test_a_radios_tags_give_the_rate_and_mark_an_overflow(ramps):
    got = read(open_source(ramps["tagged"] + "?tags=1&samples=50k"))
    np.testing.assert_array_equal(joined(got), np.arange(50_000) * (1 - 1j))
    assert {batch.tags["sample_rate"] for batch in got} == {2e6}
    assert [batch.index for batch in got if batch.tags.get("discontinuity")] == [30_000]


def test_a_pass_tags_mismatch_is_named_either_way(ramps):
    with pytest.raises(ValueError, match=r"pass_tags on.*tags=1"):
        read(ZmqSource(ramps["unwanted"]))
    with pytest.raises(ValueError, match=r"pass_tags off.*tags=0"):
        read(ZmqSource(ramps["bare"], tags=True))


@pytest.mark.slow
def test_the_grc_example_compiles_and_acts_as_a_channel(tmp_path):
    require_gnuradio()
    environment = support.gnuradio_environment(tmp_path)
    subprocess.run(["grcc", "-o", tmp_path, GRC], check=True, env=environment, timeout=600)
    there, back = addresses(2)
    script = (tmp_path / "gnuradio_channel.py", "--input-address", there, "--output-address", back)
    with gnuradio(tmp_path, *script), ThreadPoolExecutor() as pool:
        steady = [Frames(0, np.full(40_000, 0.5, np.complex64))]
        sending = pool.submit(write, open_sink(there, timeout=15), steady)
        got = joined(read(open_source(back, samples=39_900)))[100:]
        sending.result()
    spectrum = np.abs(np.fft.fft(got))
    assert spectrum.argmax() / len(got) == pytest.approx(2 / 512, rel=0.01)
    assert 0.3 < np.abs(got).mean() < 0.8 and np.abs(got).std() > 1e-3


def test_recordings_that_gnuradio_wrote_are_read(tmp_path):
    script = f"""
from gnuradio import blocks, gr
graph, ramp = gr.top_block(), blocks.vector_source_c([complex(i, -i) for i in range(5000)])
graph.connect(ramp, blocks.file_sink(8, "{tmp_path}/a.cf32"))
graph.connect(ramp, blocks.sigmf_sink_minimal(8, "{tmp_path}/b", 2e6, 1e9, "me", "", "", True))
graph.run()
"""
    with gnuradio(tmp_path, "-c", script) as peer:
        assert peer.wait(60) == 0
    for name, tags in (("a.cf32", {}), ("b.sigmf-meta", {"sample_rate": 2e6, "frequency": 1e9})):
        (batch,) = read(open_source(tmp_path / name))
        np.testing.assert_array_equal(batch.data, np.arange(5000) * (1 - 1j))
        assert batch.tags == tags
