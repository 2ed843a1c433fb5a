"""The SoapySDR blocks, through the real library and the loopback driver."""

import pickle
import subprocess
import sys
from threading import Timer

import numpy as np
import pytest

from afdm_blocks.frontends import open_sink, open_source, write_timeout
from afdm_blocks.frontends.soapy import library
from afdm_blocks.runtime import Frames
from tests.blocks.jig import joined
from tests.frontends.loopback import install_loopback
from tests.frontends.support import drain, noise, read, split, started, write

pytestmark = pytest.mark.filterwarnings(
    "ignore:the (radio stays|transmit gain|radio ran out)", "ignore:samples move"
)

CLOSING = ["deactivate", "close", "unmake"]


@pytest.fixture
def radio(tmp_path):
    install_loopback()
    return f"soapy:driver=loopback,path={tmp_path}/air,log={tmp_path}/log"


def log(folder):
    return (folder / "log").read_text().splitlines()


@pytest.mark.slow
def test_one_process_transmits_and_another_receives(radio, tmp_path):
    samples, faulty = noise(200_000), radio + ",freq=915M,rate=2M,short=700,timeouts=5"
    samples.tofile(tmp_path / "in.cf32")
    script = """
import sys
from afdm_blocks.frontends import open_sink, open_source
source, sink = open_source(sys.argv[1]), open_sink(sys.argv[2])
source.start(), sink.start()
for batch in source.generate():
    sink.process(batch)
sink.flush(), sink.close()
"""
    with started(open_source(faulty, samples=len(samples))) as source:
        with subprocess.Popen([sys.executable, "-c", script, tmp_path / "in.cf32", faulty]) as tx:
            got = drain(source)
        assert tx.returncode == 0
    np.testing.assert_array_equal(joined(got), samples)
    assert len(got) < 60 and got[-1].stop == len(samples)
    assert all(batch.tags == {"sample_rate": 2e6, "frequency": 915e6} for batch in got)


def test_settings_reach_the_device_and_it_is_released(radio, tmp_path):
    source = open_source(radio + ",freq=2.4G,rate=7.68M,gain=30,antenna=B,bandwidth=5M")
    with started(pickle.loads(pickle.dumps(source))) as source:
        assert next(source.generate()) is None
    settings = ["rate 7680000", "bandwidth 5000000", "antenna B", "frequency 2400000000", "gain 30"]
    assert log(tmp_path) == [*settings, "activate", *CLOSING]
    assert source.report().items() >= {"frequency": 2.4e9, "gain": 30}.items()


@pytest.mark.parametrize("abrupt", [0, 1])
@pytest.mark.parametrize("timed", [0, 1])
def test_an_overflow_is_a_jump_if_timed_and_else_a_discontinuity(radio, tmp_path, timed, abrupt):
    np.arange(40_000, dtype=np.complex64).tofile(tmp_path / "air")
    faults = f",rate=7.68M,short=900,timeouts=5,overflows=7,drop=123,timed={timed},abrupt={abrupt}"
    source = open_source(radio + faults, idle=0.05)
    got, report = read(source), source.report()
    overflows = report["overflows"]
    assert overflows > 5 and report["samples"] == 40_000 - 123 * overflows
    marked = [batch.data[0] for batch in got if batch.tags.get("discontinuity")]
    if timed:
        assert (report["samples_lost"], marked) == (123 * overflows, [])
        for batch in got:
            np.testing.assert_array_equal(batch.data, np.arange(batch.index, batch.stop))
    else:
        values = joined(got)
        assert marked == list(values[1:][np.diff(values) != 1])
        assert (report["discontinuities"], got[-1].stop) == (overflows, report["samples"])


@pytest.mark.parametrize("status", [0, 1])
def test_bursts_end_on_their_last_sample_and_the_tail_goes_out(radio, tmp_path, status):
    samples, tags = noise(9001), {"sample_rate": 2e6}
    batches = [
        Frames(0, samples[:5000], tags | {"burst_end": True}),
        Frames(5000, samples[5000:], tags),
    ]
    sink = open_sink(radio + f",freq=915M,short=300,timeouts=3,underflows=10,status={status}")
    report = write(sink, batches)
    np.testing.assert_array_equal(np.fromfile(tmp_path / "air", np.complex64), [*samples, 0])
    steps = ["rate 2000000", "activate", "burst_end 5000", "burst_end 9002"]
    assert log(tmp_path) == ["frequency 915000000", *steps, *CLOSING]
    assert report["samples"] == 9001 and (report["underflows"] > 0) == bool(status)


def test_a_transmitter_with_nothing_to_send_stays_off(radio, tmp_path):
    write(open_sink(radio + ",freq=1G"), [])
    assert log(tmp_path) == ["frequency 1000000000", "unmake"]


def test_what_is_past_full_scale_is_clipped_and_counted(radio, tmp_path):
    samples = np.array([0.5, 2 - 3j, np.nan], np.complex64)
    report = write(open_sink(radio + ",freq=1G,rate=1M"), split(samples, 3, burst_end=True))
    assert list(np.fromfile(tmp_path / "air", np.complex64)) == [0.5, (1 - 1j) * 2047 / 2048, 0]
    assert report["clipped"] == 2


def test_a_stalled_transmitter_stops_or_times_out(radio, monkeypatch):
    monkeypatch.setattr(write_timeout, "GRACE", 0.05)
    stalled = radio + ",freq=1G,rate=1M,timeouts=1"
    with pytest.raises(TimeoutError, match="took no samples"):
        write(open_sink(stalled, timeout=0.05), split(noise(9), 9))
    sink = open_sink(stalled)
    Timer(0.1, setattr, [sink, "stopping", True]).start()
    assert write(sink, split(noise(90), 9))["samples_unsent"] == 90


def test_a_stream_error_ends_the_run(radio, tmp_path):
    with pytest.raises(OSError, match=r"writing.*STREAM_ERROR"):
        write(open_sink(radio + ",freq=1G,rate=1M,fail=3"), split(noise(5000), 5000))
    with pytest.raises(OSError, match=r"reading.*STREAM_ERROR"):
        read(open_source(radio + ",fail=1"))
    assert log(tmp_path).count("unmake") == 2


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("rate=30M", "offers 20000000"),
        ("freq=7G", r"no frequency of 7e\+09 Hz: use 1e\+06 to 6e\+09"),
        ("gain=61", "use 0 to 60 dB"),
        ("antenna=C", "use A, B"),
        ("channel=1", "no receive channel 1"),
    ],
)
def test_what_the_radio_cannot_do_is_refused(radio, tmp_path, setting, cause):
    with pytest.raises(ValueError, match=cause):
        open_source(f"{radio},{setting}").start()
    assert log(tmp_path)[-1] == "unmake" and "activate" not in log(tmp_path)


def test_mistakes_are_named(radio):
    with pytest.raises(ValueError, match=r"no driver 'nonesuch'.*loopback"):
        open_source("soapy:driver=nonesuch")
    with pytest.raises(OSError, match="loopback needs path=FILE"):
        open_source("soapy:driver=loopback").start()
    with pytest.raises(ValueError, match="add rate="):
        write(open_sink(radio + ",freq=1G"), split(noise(9), 9))


def test_a_missing_library_says_how_to_get_it(monkeypatch, tmp_path):
    monkeypatch.setenv("AFDM_SOAPY_LIBRARY", str(tmp_path / "absent.so"))
    library.load.cache_clear()
    with pytest.raises(ValueError, match="apt install"):
        open_source("soapy:driver=loopback")
