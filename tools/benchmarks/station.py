"""Two stations at 500 kHz in real time: delay, throughput, adaptation and recovery."""

import os
import shutil
import statistics
import subprocess
from collections.abc import Iterator, Sequence

import numpy as np
from stations import outages, traffic
from stations.bench import FADING, Bench

from afdm_blocks.air.station.adaptation import MCS_TABLE, Mcs
from benchmarks.harness import Row, Unavailable, duration

#: Seconds of each run of iperf3.
_SECONDS = 8
_TCP_TARGETS = {25: 0.9e6, 5: 0.15e6}


def rows() -> Iterator[Row]:
    with Bench(20, FADING) as link:
        ways = traffic.datagrams(link, 30)
    sent, came = (sum(len(getattr(way, name)) for way in ways) for name in ("sent", "received"))
    whole = all(way.received == way.sent for way in ways)
    work = "Datagrams of 4 to 200 bytes that arrive, 50 a second each way, fading at 20 dB"
    yield Row(work, f"{came:,}", f"{sent:,} sent", came / sent * whole, at_least=1)
    for name, percent, limit in (("median delay", 50, 0.05), ("99th percentile", 99, 0.25)):
        delay = max(np.percentile(way.delays, percent) for way in ways)
        yield _time(f"Their {name}, in the slower direction", delay, limit)

    if os.geteuid() or not all(map(shutil.which, ("ip", "iperf3", "ping"))):
        raise Unavailable("the rows with IP need root, iproute2, iperf3 and iputils-ping")
    with Bench(20, FADING, ip=True) as link:
        yield _time("Median ping on that channel", statistics.median(traffic.ping(link, 100)), 0.11)
        transfer = traffic.Iperf(link, 12)
        yield _time("The same beside TCP", statistics.median(traffic.ping(link, 100)), 0.3)
        transfer.bit_rate()
    yield from _recovery()
    for name, channel in (("noise", ()), ("fading", FADING)):
        for snr_db in (25, 15, 5):
            yield from _throughput(f"TCP in {name} at {snr_db} dB", snr_db, channel)


def _time(work: str, seconds: float, limit: float) -> Row:
    return Row(work, duration(seconds), duration(limit), seconds / limit, at_most=1)


def _recovery() -> Iterator[Row]:
    with Bench(25, ip=True, gain_db=(switch := outages.Switch())) as link:
        transfer = traffic.Transfer(link, 2_000_000)
        waits = outages.blackout(transfer, switch, 5), outages.restart(transfer, link, switch)
        if not transfer.is_intact():
            raise Unavailable("the transfer was damaged")
    yield _time("TCP has carried 100 kB again, after a blackout of 5 s", waits[0], 2)
    yield _time("The same after `kill -9` and a restart", waits[1], 2)


def _throughput(work: str, snr_db: int, channel: Sequence[str]) -> Iterator[Row]:
    with Bench(snr_db, channel, ip=True) as link:
        adaptive, chosen = traffic.Iperf(link, _SECONDS).bit_rate(), link.stop()[0]["tx_mcs"]
    if not channel and (target := _TCP_TARGETS.get(snr_db)):
        yield Row(work, _mbits(adaptive), _mbits(target), adaptive / target, at_least=1)
    # From where adaptation ended, climb until two neighbours to each side of the best are worse.
    best, fixed = list(map(str, MCS_TABLE)).index(chosen), {}
    while untried := [
        n for n in range(best - 2, best + 3) if n not in fixed and 0 <= n < len(MCS_TABLE)
    ]:
        for n in untried:
            fixed[n] = _fixed_rate(snr_db, channel, MCS_TABLE[n])
        best = max(fixed, key=fixed.get)
    baseline = f"{MCS_TABLE[best]}, {_mbits(fixed[best])}"
    yield Row(f"{work}, adapting", _mbits(adaptive), baseline, adaptive / fixed[best], at_least=0.8)


def _fixed_rate(snr_db: int, channel: Sequence[str], mcs: Mcs) -> float:
    """Of a sender with that MCS, whose peer adapts, or 0 if ping or iperf3 does not get through."""
    flags = f"--qam={mcs.qam}", f"--code={mcs.code}"
    try:
        with Bench(snr_db, channel, ip=True, near=flags, patience=_SECONDS + 2) as link:
            return traffic.Iperf(link, _SECONDS).bit_rate(patience=2 * _SECONDS)
    except (TimeoutError, subprocess.TimeoutExpired):
        return 0.0


def _mbits(rate: float) -> str:
    return f"{rate / 1e6:.3g} Mbit/s"
