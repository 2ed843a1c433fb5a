"""Datagrams through `afdm tx`, GNU Radio's fading and `afdm rx`, all live on this host.

    python tools/datagram_latency.py --count 1000 --per-second 50

It prints how many came, and the time from one UDP socket to the other. No radio paces the samples,
so air time is no part of that. The spacing must be low enough for the host to keep up.
It exits 1 unless every datagram came, whole and in order.
"""

import argparse
import json
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from radio_edges import SPACING, Case, fading_command

#: Of the transmitter's samples, at its default back-off.
POWER = 0.0585
#: Seconds that a step may take. The first run compiles kernels.
PATIENCE = 200


class Outcome(NamedTuple):
    """The datagrams with their times, and the JSON of both commands."""

    sent: list[tuple[bytes, float]]
    received: list[tuple[bytes, float]]
    tx: dict
    rx: dict


def run(count: int, per_second: float, spacing: float, doppler: float, snr_db: float) -> Outcome:
    """Datagram i starts with i, and has 4 to 100 bytes. Empty ones go first, until one has come."""
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        there, back = f"ipc://{folder}/there", f"ipc://{folder}/back"
        own = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        own.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)
        own.bind(("127.0.0.1", 0))
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            inlet = probe.getsockname()

        def start(*command: str, log: IO[bytes] | None = None) -> subprocess.Popen:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": log}
            process = stack.enter_context(subprocess.Popen(command, **pipes))
            stack.callback(process.kill)
            return process

        afdm = (sys.executable, "-m", "afdm_blocks")
        outlet, noise = f"udp://:{own.getsockname()[1]}", 2 * POWER * 10 ** (-snr_db / 10)
        channel = Case("", 0, doppler * SPACING / spacing)
        start(*fading_command(channel, there, back, 1), f"--noise={noise}")
        log = stack.enter_context(Path(folder, "log").open("wb"))
        rx = start(*afdm, "rx", "--from", back, "--output", outlet, "--idle=60", "--json", log=log)
        _await_progress(rx, Path(log.name))
        flags = (f"--spacing={spacing}", "--json")
        tx = start(*afdm, "tx", "--input", f"udp://:{inlet[1]}", "--to", there, *flags)
        _knock(own, inlet, [tx, rx])
        received, over = [], threading.Event()
        listener = threading.Thread(target=_listen, args=(own, received, count, over), daemon=True)
        listener.start()
        sent = _send(own, inlet, count, per_second)
        listener.join(PATIENCE / 2)
        tx.send_signal(signal.SIGINT)
        reports = [json.loads(each.communicate(timeout=PATIENCE)[0]) for each in (tx, rx)]
        over.set()
        listener.join()
    return Outcome(sent, received, *reports)


def _await_progress(rx: subprocess.Popen, log: Path) -> None:
    """Until the receiver runs, so that no samples pile up before it."""
    deadline = time.monotonic() + PATIENCE
    while b" samples" not in (said := log.read_bytes()):
        if rx.poll() is not None or time.monotonic() > deadline:
            raise RuntimeError(f"the receiver did not start: {said.decode()}")
        time.sleep(0.1)


def _knock(own: socket.socket, inlet: tuple, processes: list[subprocess.Popen]) -> None:
    """Until the link is up, and has caught up with what waited for it."""
    own.settimeout(1)
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline and all(each.poll() is None for each in processes):
        own.sendto(b"", inlet)
        with suppress(TimeoutError):
            own.recv(1)
            time.sleep(1.5)
            return
    raise RuntimeError("no datagram came through")


def _send(own: socket.socket, inlet: tuple, count: int, per_second: float) -> list:
    rng, began, sent = np.random.default_rng(0), time.monotonic(), []
    for number in range(count):
        time.sleep(max(0, began + number / per_second - time.monotonic()))
        sent.append((number.to_bytes(4) + rng.bytes(rng.integers(97)), time.monotonic()))
        own.sendto(sent[-1][0], inlet)
    return sent


def _listen(own: socket.socket, received: list, count: int, over: threading.Event) -> None:
    while len(received) < count:
        try:
            if datagram := own.recv(2**16):
                received.append((datagram, time.monotonic()))
        except TimeoutError:
            if over.is_set():
                return


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--per-second", type=float, default=50)
    parser.add_argument("--spacing", type=float, default=500, help="in Hz")
    parser.add_argument("--doppler", type=float, default=30, help="in Hz")
    parser.add_argument("--snr", type=float, default=25, help="in dB")
    args = parser.parse_args()
    sent, received, _, rx = run(args.count, args.per_second, args.spacing, args.doppler, args.snr)
    delays = [1e3 * (at - sent[int.from_bytes(datagram[:4])][1]) for datagram, at in received]
    median, most, worst = np.percentile(delays, [50, 95, 100])
    print(
        f"{len(received)} of {len(sent)} came, and {rx['datagrams_lost']} were counted as lost. "
        f"Packets: {rx['packets']}, and {rx['packets_lost']} lost.\n"
        f"Latency: median {median:.0f} ms, 95 % within {most:.0f} ms, longest {worst:.0f} ms"
    )
    return int([each for each, _ in received] != [each for each, _ in sent])


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # The children then end too.
    sys.exit(main())
