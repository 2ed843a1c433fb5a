"""`afdm station`. The live tests check delivery: the benchmark has the times."""

import importlib
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import numpy as np
import pytest
import zmq

from tests.frontends.loopback import install_loopback
from tests.network import free_ports
from tests.requirements import require
from tests.runtime.scripts import ROOT

#: On a busy machine packets then come late, but still come.
PATIENT = ("--lifetime=40", "--queue=10")


@pytest.fixture
def trial(monkeypatch):
    """Imports a module of tools/stations."""
    monkeypatch.syspath_prepend(ROOT / "tools")
    return lambda name: importlib.import_module(f"stations.{name}")


def require_ip():
    programs = all(map(shutil.which, ("ip", "iperf3", "ping")))
    present = programs and os.geteuid() == 0 and os.access("/dev/net/tun", os.W_OK)
    require(present, "root, /dev/net/tun, iproute2, iperf3 and iputils-ping")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "give either --tun"),
        ("--tun a0 --input udp://:7", "give either --tun"),
        ("--tun a/b", "an interface's name"),
        ("--input notes.txt", "takes UDP addresses"),
        ("--input udp://:7 --output udp://127.0.0.1:7", "give two ports"),
        ("--input udp://0.0.0.0:7 --output udp://:7", "give two ports"),
        ("--tun a0 --rate 400k", "needs a sample rate from 500 kS/s"),
        ("--tun a0 --qam 8", "got 8"),
        ("--tun a0 --code 1/7", "on the air the code is"),
        ("--tun a0 --c1-index 1", "c1 index"),
        ("--tun a0 --address 4096", "address"),
        ("--tun a0 --lifetime 0", "lifetime"),
        ("--tun a0 --queue nan", "queue"),
        ("--tun a0 --subcarriers 0", "subcarriers"),
        ("--tun a0 --delay-spread 1ms", "too many for frames of 256"),
        ("--tun a0 --offset 2MHz", "offset must be within"),
    ],
)
def test_a_mistake_is_named(afdm, tmp_path, flags, cause):
    ends = "--to", f"ipc://{tmp_path}/a", "--from", f"ipc://{tmp_path}/b"
    code, _, err = afdm("station", *ends, *flags.split())
    assert (code, err.count("\n")) == (2, 1)
    assert cause in err


def test_a_port_that_is_taken_is_named(afdm, tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        ends = "--to", f"ipc://{tmp_path}/a", "--from", f"ipc://{tmp_path}/b"
        code, _, err = afdm("station", *ends, "--input", f"udp://:{taken.getsockname()[1]}")
    assert code == 2
    assert "cannot listen at udp://" in err


def test_it_ends_with_its_samples_and_says_why_the_link_is_down(afdm, tmp_path):
    flags = "--bandwidth=500kHz", "--rate=1M"
    assert afdm("tx", "--to", tmp_path / "other.sigmf", "--frames=256", *flags)[0] == 0
    ends = "--from", tmp_path / "other.sigmf", "--to", tmp_path / "sent.sigmf"
    code, out, err = afdm("station", *ends, *flags, "--output=udp://:9", "--json")
    assert (code, json.loads(out)["bursts_foreign"]) == (0, 2)
    assert "only other stations are heard" in err


@pytest.mark.realtime
def test_datagrams_cross_a_fading_channel_both_ways(trial):
    bench = trial("bench")
    with bench.Bench(20, bench.FADING, PATIENT) as link:
        for way in trial("traffic").datagrams(link, 5):
            assert way.received == way.sent
        for result in link.stop():
            assert result["packets_delivered"] > 250
            assert result["sinr_db"] == pytest.approx(20.8, abs=3)
            assert not result["tx_mcs"].startswith("4-QAM")
            assert (result["sessions"], result["packets_expired"]) == (1, 0)


@pytest.mark.realtime
def test_fcda_moves_c1_over_the_air_unless_it_is_fixed(trial, tmp_path):
    # At k = 3 these paths fall on one another in the DAFT domain. FCDA avoids that.
    (tmp_path / "paths.csv").write_text(
        "delay,doppler,gain_re,gain_im\n0,0.5,0.7,0\n1,-0.5,0.7,0\n"
    )
    channel = "--channel", str(tmp_path / "paths.csv"), f"--spacing={500e3 / 1.2 / 256}"
    with trial("bench").Bench(20, channel, PATIENT) as link:
        link.stations[1].kill()
        link.stations[1].wait()
        link.start_station(1, "--c1-index=4")
        link.wait_until_up()
        assert all(way.received == way.sent for way in trial("traffic").datagrams(link, 2))
        adapting, fixed = link.stop()
    assert (fixed["tx_c1_index"], adapting["rx_c1_index"]) == (4, 4)
    assert adapting["tx_c1_index"] != 3
    assert fixed["rx_c1_index"] != 3


@pytest.mark.realtime
def test_tcp_survives_a_blackout_and_a_restart(trial):
    require_ip()
    traffic, outages = trial("traffic"), trial("outages")
    switch = outages.Switch()
    with trial("bench").Bench(25, ip=True, gain_db=switch) as link:
        assert np.isfinite(traffic.ping(link, 5)).all()
        assert traffic.Iperf(link, 1).bit_rate() > 0
        transfer = traffic.Transfer(link, 1_300_000)
        outages.blackout(transfer, switch, 5)
        outages.restart(transfer, link, switch)
        assert transfer.is_intact()
        near, far = link.stop()
    assert near["sessions"] > far["sessions"] == 1
    assert far["bytes_delivered"] > 100_000


@pytest.mark.realtime
def test_bad_and_flooding_input_is_dropped_and_counted(trial):
    rng, bench = np.random.default_rng(0), trial("bench")
    with bench.Bench(25) as link:
        before = link.offered[0]
        for datagram in [bytes(9001), *(rng.bytes(500) for _ in range(30_000))]:
            link.send(0, datagram)
        link.wait_until_up()

        link.channels[1].kill()
        link.channels[1].wait()
        with zmq.Context() as context, context.socket(zmq.PUSH) as air:
            air.sndtimeo = air.linger = 60_000
            air.bind(f"ipc://{link.folder}/heard0")
            for message in (b"odd", np.full(100, np.nan, "c8"), *(rng.bytes(80_000),) * 5):
                air.send(message)
        link.start_channel(1)
        link.wait_until_up()
        assert all(way.received == way.sent for way in trial("traffic").datagrams(link, 1, 10))
        result = link.stop()[0]
    assert (result["packets_oversized"], result["messages_malformed"]) == (1, 1)
    assert result["samples_invalid"] >= 100
    assert result["packets_dropped"] > 500
    # The first datagrams may have come before the station listened.
    unseen = link.offered[0] - result["packets_offered"] - result["packets_overflowed"]
    assert 0 <= unseen < before


@pytest.mark.realtime
def test_a_packet_that_is_not_ip_is_counted(trial):
    require_ip()
    with trial("bench").Bench(25, ip=True) as link:
        link.stations[1].kill()
        send = "import socket; socket.socket(type=2).sendto(b'\\0junk', ('127.0.0.1', 5000))"
        deadline = time.monotonic() + 60
        link.stations[1].wait()
        (log := link.folder / "station1.log").write_text("")
        link.start_station(1, port=["--input=udp://:5000"])
        while not re.search("[1-9] acknowledged", log.read_text()):
            assert time.monotonic() < deadline, link.logs()
            subprocess.run([*link.at(1), sys.executable, "-c", send], check=True)
            time.sleep(2)
        assert link.stop()[0]["packets_undeliverable"] >= 1


@pytest.mark.realtime
def test_each_station_shares_one_duplex_radio_between_its_directions(tmp_path):
    install_loopback()
    ports = free_ports(2)
    with ExitStack() as stack:
        own = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        own.bind(("127.0.0.1", 0))
        own.settimeout(1)
        stations = []
        for end, (sends, hears) in enumerate([(915, 917), (917, 915)]):
            files = f"path={tmp_path}/{sends},hears={tmp_path}/{hears},log={tmp_path}/log{end}"
            radio = f"soapy:driver=loopback,{files}"
            flags = f"--to={radio},freq={sends}M", f"--from={radio},freq={hears}M", "--rate=1M"
            udp = f"--input=udp://:{ports[end]}", f"--output=udp://:{own.getsockname()[1]}"
            command = sys.executable, "-m", "afdm_blocks", "station", *flags, *udp, *PATIENT
            stations.append(stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE)))
            stack.callback(stations[-1].kill)
        came, deadline = set(), time.monotonic() + 200
        while len(came) < 2:
            assert time.monotonic() < deadline and all(s.poll() is None for s in stations)
            for port in ports:
                own.sendto(str(port).encode(), ("127.0.0.1", port))
            with suppress(TimeoutError):
                came |= {(int(data), origin[1]) for data, origin in [own.recvfrom(99)]}
        assert came == {tuple(ports), tuple(ports[::-1])}
        for station in stations:
            station.send_signal(signal.SIGTERM)
        assert all(b"Delivered" in s.communicate(timeout=60)[0] for s in stations)
    log = (tmp_path / "log0").read_text().splitlines()
    assert (log.count("unmake"), log.count("activate")) == (1, 2)
    assert {"tx frequency 915000000", "rx frequency 917000000"} <= set(log)


@pytest.mark.realtime
def test_the_readmes_two_stations_carry_traffic():
    assert "python flowgraphs/two_stations.py" in (ROOT / "README.md").read_text("utf-8")
    command = [sys.executable, ROOT / "flowgraphs" / "two_stations.py", "2"]
    out = subprocess.run(command, capture_output=True, text=True, check=True, timeout=400).stdout
    assert out.splitlines()[-1].startswith("40 of 40 ")


@pytest.mark.realtime
def test_a_short_soak_accounts_for_every_packet():
    command = [sys.executable, ROOT / "tools" / "station_soak.py", "--seconds=6"]
    run = subprocess.run(command, capture_output=True, text=True, timeout=400)
    # So short a run says nothing of memory.
    assert run.stdout.count("ok       ") >= 6, run.stdout + run.stderr
    assert "FAILED   packet" not in run.stdout
