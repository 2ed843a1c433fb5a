"""The habits of real SoapySDR drivers, each as a mode of the loopback driver."""

import time
import warnings
from contextlib import contextmanager

import numpy as np
import pytest

from afdm_blocks.frontends import open_sink, open_source
from afdm_blocks.runtime import Frames
from tests.blocks.jig import joined
from tests.frontends.loopback import install_loopback
from tests.frontends.support import gnuradio, noise, read, split, started, write
from tests.network import free_ports

pytestmark = pytest.mark.filterwarnings("ignore:samples move")

BUFFER = 131_072
TUNED = "freq=915M,rate=2M"


@pytest.fixture
def radio(tmp_path):
    install_loopback()
    return f"soapy:driver=loopback,path={tmp_path}/air,log={tmp_path}/log,radio="


def log(folder):
    return (folder / "log").read_text().splitlines()


def air(folder):
    return np.fromfile(folder / "air", np.complex64)


@contextmanager
def warned():
    """Gives a list that holds the warnings' texts at the end."""
    texts = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield texts
    texts += [str(each.message) for each in caught]


def opened(block):
    with warned() as texts, started(block):
        pass
    return texts


@pytest.mark.slow
@pytest.mark.parametrize("ends", [False, True])
@pytest.mark.parametrize("count", [900, 2 * BUFFER, 300_001])
def test_a_hackrf_sends_the_last_sample_and_its_usual_underflows_are_not_counted(
    radio, tmp_path, count, ends
):
    samples = noise(count)
    sink = open_sink(radio + "hackrf,freq=915M,rate=20M,gain=9")
    report = write(sink, split(samples, count, burst_end=ends))
    np.testing.assert_array_equal(np.trim_zeros(air(tmp_path)), samples)
    assert (report["samples"], report["underflows"]) == (count, 0)


def test_a_slow_hackrf_sends_what_was_in_flight(radio, tmp_path):
    write(open_sink(radio + "hackrf,freq=915M,rate=3M,gain=9"), split(noise(900), 900))
    np.testing.assert_array_equal(np.trim_zeros(air(tmp_path)), noise(900))


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_pause_within_a_hackrfs_burst_is_an_underflow(radio, tmp_path):
    def batches():
        yield Frames(0, noise(BUFFER + 5))
        wait_for(lambda: air(tmp_path).any())
        yield Frames(BUFFER + 5, noise(9), {"burst_end": True})

    sink = open_sink(radio + "hackrf,freq=915M,rate=8M,gain=9,strict=1")
    with pytest.warns(UserWarning, match="ran out of samples"):
        assert write(sink, batches())["underflows"] > 0
    assert len(np.trim_zeros(air(tmp_path))) > 2 * BUFFER


def test_a_hackrf_sends_each_short_burst_at_once_and_a_pause_after_it_is_no_underflow(
    radio, tmp_path
):
    def batches():
        yield Frames(0, noise(9), {"burst_end": True})
        wait_for(lambda: air(tmp_path).any())
        yield Frames(9, noise(9), {"burst_end": True})

    sink = open_sink(radio + "hackrf,freq=915M,rate=8M,gain=9,strict=1")
    assert write(sink, batches())["underflows"] == 0
    assert np.count_nonzero(air(tmp_path)) == 18


@pytest.mark.parametrize(
    ("address", "bandwidth"),
    [("hackrf,bandwidth=5M", 5e6), ("hackrf", 7.68e6), ("bladerf", 7.68e6), ("lime,rate=2M", 5e6)],
)
def test_the_filter_is_set_after_the_rate_and_by_default_to_it(radio, tmp_path, address, bandwidth):
    with started(open_sink(f"{radio}{address},freq=915M,gain=9")) as sink:
        sink.process(Frames(0, noise(9), {"sample_rate": 7.68e6}))
    last = [line for line in log(tmp_path) if line.startswith(("rate", "bandwidth"))][-1]
    assert last == f"bandwidth {bandwidth:.0f}"


def test_gain_stages_settings_and_stream_arguments_are_applied(radio, tmp_path):
    source = open_source(f"{radio}hackrf,{TUNED},LNA=40,vga=20,bias_tx=1,buffers=30,serial=7")
    assert opened(source) == []
    assert {"LNA 40", "VGA 20", "bias_tx true", "stream buffers 30"} <= set(log(tmp_path))
    assert source.report()["gain"] == 60


@pytest.mark.parametrize(
    ("opener", "address", "warning"),
    [
        (open_source, f"hackrf,{TUNED},gian=20", "did you mean gain=?"),
        (open_source, f"hackrf,{TUNED},center_freq=915M", "did you mean freq=?"),
        (open_source, f"hackrf,{TUNED},LNA=41", "LNA=41 is ignored: use 0 to 40"),
        (open_source, f"hackrf,{TUNED},LNA=high", "LNA=high is ignored"),
        (open_source, f"rtlsdr,{TUNED},LNA=40", "does not list LNA="),
        (open_sink, f"hackrf,{TUNED},VGA=9,xyz=1", "channel, buffers, bias_tx, VGA, AMP"),
        (open_sink, f"hackrf,{TUNED}", "transmit gain is at its minimum"),
        (open_source, "rtlsdr,freq=915M", "stays at rate=2048000"),
        (open_source, "rtlsdr,rate=2.4M", "stays at freq=100000000"),
        (open_source, "rtlsdr,freq=915M,rate=500k", "lists 225001 to 300000, 900001 to 3200000"),
        (open_source, f"b200,{TUNED}", "num_recv_frames=512,num_send_frames=512"),
        (open_source, f"b200,{TUNED},num_recv_frames=512,num_send_frames=512", None),
        (open_source, "hackrf,freq=915M,rate=7.68M", None),
        (open_source, f"x300,{TUNED},gain=20", None),
        (open_source, f"x300,{TUNED},rx_subdev=A:0,tx_subdev=B:0", None),
        (open_source, f"x300,{TUNED},clock_source=external", "ignored: the radio has none"),
        (open_source, f"b200,{TUNED},num_recv_frames=9,time_source=pps", "has internal, external"),
        (open_source, f"bladerf,{TUNED},gian=20", "did you mean gain=?"),
        (open_source, f"bladerf,{TUNED},buffers=64", None),
        (open_source, f"pluto,{TUNED},serial=1044", "choose the radio with uri="),
        (open_source, f"pluto,{TUNED},serial=1044,uri=usb:1.4.5", None),
        (open_source, "pluto,freq=324.9M,rate=2M,last=325000000", "is at 325000000, so the signal"),
        (open_sink, "pluto,freq=145M,rate=2M,gain=9,last=0", "does not report its frequency"),
        (open_sink, "pluto,freq=325M,rate=2.5M,gain=9", None),
        (open_source, f"sdrplay,{TUNED},gain=40", "a higher gain= gives less gain"),
        (open_source, f"sdrplay,{TUNED},IFGR=40", None),
        (open_source, f"sdrplay,{TUNED},bandwidth=2M", "1536000 Hz wide, not 2000000"),
        (open_source, "airspy,freq=915M,rate=2.5M", None),
        (open_source, "airspy,freq=915M,rate=6M", "only some Airspy models"),
    ],
)
def test_what_would_go_wrong_in_silence_gets_one_warning(radio, opener, address, warning):
    texts = opened(opener(radio + address))
    assert [warning in text for text in texts] == ([True] if warning else []), texts


@pytest.mark.parametrize(
    ("opener", "tuning"),
    [
        (open_sink, "freq=145M"),
        (open_sink, "freq=5.8G"),
        (open_sink, "freq=324.9M,last=325000000"),
        (open_source, "freq=145M"),
    ],
)
def test_a_pluto_that_did_not_tune_is_refused_before_it_streams(radio, tmp_path, opener, tuning):
    with pytest.raises(ValueError, match=r"did not tune to \d+ Hz, and is at \d+.*325 to 3800"):
        opener(f"{radio}pluto,{tuning},rate=2M,gain=9").start()
    assert log(tmp_path)[-1] == "unmake" and "activate" not in log(tmp_path)


def test_keys_that_a_driver_does_not_list_reach_its_stream(radio, tmp_path):
    (text,) = opened(open_source(f"{radio}pluto,{TUNED},bufflen=4096,xyz=1"))
    assert "does not list xyz=" in text
    streamed = [line for line in log(tmp_path) if line.startswith("stream")]
    assert streamed == ["stream bufflen 4096", "stream xyz 1"]


@pytest.mark.parametrize(
    ("mode", "rate", "bandwidth"),
    [
        ("sdrplay", 1e6, 1.536e6),
        ("sdrplay", 2.048e6, 1.536e6),
        ("sdrplay", 3e6, 5e6),
        ("sdrplay", 10e6, 8e6),
        ("pluto", 2.9e6, 2.9e6),
    ],
)
def test_the_default_filter_holds_the_signal(radio, tmp_path, mode, rate, bandwidth):
    assert opened(open_source(f"{radio}{mode},freq=915M,rate={rate}")) == []
    last = [line for line in log(tmp_path) if line.startswith("bandwidth")][-1]
    assert last == f"bandwidth {bandwidth:.0f}"


def test_a_remote_hackrf_sends_the_last_sample(radio, tmp_path):
    samples = noise(BUFFER + 900)
    write(open_sink(radio + "hackrf,mtu=714,freq=915M,rate=8M,gain=9"), split(samples, 50_000))
    np.testing.assert_array_equal(np.trim_zeros(air(tmp_path)), samples)


def test_an_airspy_is_refused_a_rate_that_it_would_only_echo(radio):
    with pytest.raises(ValueError, match=r"cannot run at 4000000 .* lists 10000000, 2500000"):
        open_source(radio + "airspy,freq=915M,rate=4M").start()


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "count"), [(4.096e6, 14_000_000), (2.5e6, 4_000_000)])
def test_samples_that_come_too_fast_are_noticed_but_a_backlog_is_not(radio, tmp_path, rate, count):
    with (tmp_path / "air").open("wb") as file:
        file.truncate(8 * count)
    source = open_source(f"{radio}airspy,mtu=65536,freq=915M,rate={rate}", samples=count)
    with warned() as texts, started(source):
        time.sleep(0.7)
        for _ in source.generate():
            pass
    assert sum("times and frequencies are wrong" in text for text in texts) == (rate != 2.5e6)


def test_a_usrps_references_are_selected_before_it_is_tuned(radio, tmp_path):
    references = "clock_source=external,time_source=internal"
    assert opened(open_source(f"{radio}b200,{TUNED},num_recv_frames=512,{references}")) == []
    assert log(tmp_path)[:3] == ["clock external", "time internal", "rate 2000000"]


def test_direct_sampling_opens_an_rtl_sdrs_low_band(radio):
    address = radio + "rtlsdr,freq=7.1M,rate=1M"
    with pytest.raises(ValueError, match="no frequency of"):
        open_source(address + ",direct_samp=0").start()
    source = open_source(address + ",direct_samp=2")
    assert opened(source) == [] and source.report()["frequency"] == 7.1e6


def test_an_rtl_sdr_names_its_rates_and_leaves_automatic_gain(radio, tmp_path):
    with pytest.raises(ValueError, match=r"cannot run at 7680000.*900001 to 3200000"):
        open_source(radio + "rtlsdr,freq=915M,rate=7.68M").start()
    opened(open_source(f"{radio}rtlsdr,{TUNED},gain=30"))
    assert log(tmp_path).index("automatic 0") < log(tmp_path).index("gain 30")


@pytest.mark.parametrize(
    ("mode", "every", "placed"),
    [("rtlsdr", 30, False), ("lime", 30, True), ("lime", 5, True), ("lime,timed=0", 30, False)],
)
def test_each_loss_is_found_once_and_none_is_invented(radio, tmp_path, mode, every, placed):
    np.arange(40_000, dtype=np.complex64).tofile(tmp_path / "air")
    source = open_source(f"{radio}{mode},{TUNED},short=500,overflows={every},drop=77", idle=0.05)
    got, report = read(source), source.report()
    values = joined(got)
    after_gaps = list(values[1:][np.diff(values) != 1])
    assert report["overflows"] == len(after_gaps) > 3
    marked = [batch.data[0] for batch in got if batch.tags.get("discontinuity")]
    assert (report["samples_lost"], marked) == (
        (77 * len(after_gaps), []) if placed else (0, after_gaps)
    )


@pytest.mark.parametrize("direction", ["sends", "receives"])
def test_a_pluto_that_cannot_carry_its_rate_is_noticed(radio, tmp_path, direction):
    address, samples = radio + "pluto,freq=915M,rate=7.68M,gain=9,usb=1000000", noise(300_000)
    with warned() as texts:
        if direction == "sends":
            with started(open_sink(address)) as sink:
                sink.process(Frames(0, samples))
        else:
            samples.tofile(tmp_path / "air")
            read(open_source(address, samples=len(samples)))
    (text,) = texts
    assert "MS/s, not 7.68" in text and "the radio's connection" in text


def test_a_pluto_that_keeps_pace_is_left_alone(radio, tmp_path):
    noise(100_000).tofile(tmp_path / "air")
    with warned() as texts:
        read(open_source(radio + "pluto,freq=915M,rate=200k", samples=100_000))
    assert texts == []


def test_a_plutos_3_is_an_error_unless_three_samples_were_offered(radio, tmp_path):
    address, samples = f"{radio}pluto,{TUNED},gain=9", noise(40_000)
    write(open_sink(address), split(samples, 32768 - 3))
    np.testing.assert_array_equal(np.trim_zeros(air(tmp_path)), samples)
    with pytest.raises(OSError, match="Pluto's cable"):
        write(open_sink(address + ",fail=2"), split(samples, 9000))


def test_a_bladerf_neither_wraps_around_nor_is_stopped_early(radio, tmp_path):
    samples = np.full(100_000, 1 - 1j, np.complex64)
    sink = open_sink(radio + "bladerf,freq=915M,rate=400k,gain=9")
    write(sink, split(samples, len(samples), burst_end=True))
    np.testing.assert_array_equal(air(tmp_path), samples * np.float32(2047 / 2048))


@pytest.mark.slow
def test_a_tail_takes_the_last_sample_through_gnuradios_soapy_sink(radio, tmp_path):
    address, count = f"tcp://127.0.0.1:{free_ports(1)[0]}", 150_000
    script = f"""
import sys
from gnuradio import gr, soapy, zeromq
sink = soapy.sink("driver=loopback", "fc32", 1, "path={tmp_path}/air,radio=hackrf", "", [""], [""])
sink.set_sample_rate(0, 20e6)
graph = gr.top_block()
graph.connect(zeromq.pull_source(8, 1, "{address}", 20), sink)
graph.start()
sys.stdin.read()
"""
    with gnuradio(tmp_path, "-c", script):
        write(open_sink(f"{address}?tail={2 * BUFFER}&timeout=600"), split(noise(count), count))
        wait_for(lambda: (tmp_path / "air").exists() and len(air(tmp_path)) >= count)
    np.testing.assert_array_equal(np.trim_zeros(air(tmp_path)), noise(count))
