"""Addresses and their options. No block here is started."""

import pickle

import pytest

from afdm_blocks.frontends import RecordingSink, open_sink, open_source
from afdm_blocks.kinds import IQ
from tests.frontends.support import noise
from tests.network import free_ports


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.cf32", "a.f32", "a.jpg", "a.wav"):
        noise(10).tofile(name)


def test_sinks_bind_and_sources_connect_unless_told():
    place = f"127.0.0.1:{free_ports(1)[0]}"
    for address, endpoint in (
        (f"tcp://{place}", f"tcp://{place}"),
        (f"zmq+sub://{place}", f"tcp://{place}"),
        ("ipc://air", "ipc://air"),
        ("zmq+req+ipc://air", "ipc://air"),
    ):
        source, sink = pickle.loads(pickle.dumps((open_source(address), open_sink(address))))
        assert (source.outputs, sink.inputs) == ({"iq": IQ}, {"iq": IQ})
        assert source.endpoint.address == sink.endpoint.address == endpoint
        assert (source.endpoint.bind, sink.endpoint.bind) == (False, True)
        assert not open_sink(address + "?bind=0").endpoint.bind


def test_the_address_wins_and_other_front_ends_keywords_are_ignored():
    source = open_source("a.cf32?rate=7.68M&samples=4", sample_rate=1e6, idle=2, batch=None)
    source = pickle.loads(pickle.dumps(source))
    assert (source.sample_rate, source.length) == (7.68e6, 4)
    assert open_source("zmq+sub+ipc://air?key=a%26b").key == "a&b"
    assert isinstance(open_sink("what?.cf32", gain=3, tags=True), RecordingSink)


@pytest.mark.parametrize(
    ("opener", "address", "cause"),
    [
        (open_source, "udp://127.0.0.1:5", "not an address"),
        (open_source, "zmq+pair://127.0.0.1:5", "pattern must be one of"),
        (open_source, "tcp://127.0.0.1", "tcp://HOST:PORT"),
        (open_source, "tcp://127.0.0.1:70000", "1 to 65535"),
        (open_source, "tcp://*:5555", "name the host"),
        (open_source, "ipc://" + "x" * 200, "path of 1 to"),
        (open_source, "ipc://air?tag=1", "no option 'tag'.*tags"),
        (open_source, "ipc://air?tags", "NAME=VALUE"),
        (open_source, "ipc://air?tags=2", "1 or 0"),
        (open_source, "ipc://air?idle=1&idle=2", "twice"),
        (open_source, "ipc://air?idle=nan", "finite"),
        (open_source, "ipc://air?idle=", "must be a number"),
        (open_source, "ipc://air?samples=1.5", "whole number"),
        (open_source, "ipc://air?key=k", "only PUB/SUB"),
        (open_source, "soapy:freq=1G", "name the radio's SoapySDR driver"),
        (open_source, "soapy:driver=loopback,freq=-1", "frequency"),
        (open_source, "absent.cf32", "cannot read absent.cf32"),
        (open_source, "a.cf32?idle=1", "no option 'idle'"),
        (open_source, "a.cf32?channel=1", "channel"),
        (open_source, "a.f32", "real-valued or complex"),
        (open_source, "a.jpg", "no known extension.*datatype="),
        (open_source, "a.wav", "lacks a .wav header"),
        (open_source, "a.cf32?datatype=float", "not a SigMF datatype"),
        (open_source, "a.sigmf-collection", "name one of"),
        (open_source, "", "no known extension"),
        (open_sink, "soapy:driver=loopback,rate=1M", "explicit frequency"),
        (open_sink, "ipc://absent/air", "make the folder"),
        (open_sink, "absent/a.cf32", "make the folder"),
        (open_sink, "b.jpg", "no known extension"),
        (open_sink, "b.wav?datatype=ci8", "WAV cannot hold"),
        (open_sink, "b.wav?carrier=24k", "more than 48000 samples"),
        (open_sink, "b.cf32?carrier=8k", "cf32_le is complex"),
        (open_sink, "b.sigmf?datatype=ci24_le", "only be read"),
        (open_sink, "b.cs8?datatype=cu8", "holds ci8"),
        (open_sink, "b.sigmf?datatype=ri16_le", "real-valued"),
        (open_sink, "b.sigmf.gz", "use .sigmf"),
    ],
)
def test_a_mistake_is_refused_in_one_line(opener, address, cause):
    with pytest.raises(ValueError, match=cause) as refusal:
        opener(address)
    assert "\n" not in str(refusal.value)


def test_a_misspelt_keyword_is_refused():
    with pytest.raises(ValueError, match="no option 'idel'"):
        open_source("a.cf32", idel=1)
