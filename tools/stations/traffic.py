"""Traffic over a `Bench`: datagrams, ping, iperf3, and a TCP transfer that is checked."""

import json
import math
import re
import select
import subprocess
import sys
import threading
import time
from typing import NamedTuple

import numpy as np

from stations.bench import HOSTS, PATIENCE, Bench

#: It writes a line for each read: the time, the bytes so far, and whether all were the right ones.
_TCP_RECEIVER = """
import random, socket, sys, time
with socket.create_server(("", 5300)) as server:
    print(flush=True)
    connection, _ = server.accept()
expected, total = random.Random(1).randbytes(int(sys.argv[1])), 0
while data := connection.recv(2**16):
    print(time.monotonic(), total + len(data), int(expected.startswith(data, total)), flush=True)
    total += len(data)
"""
_TCP_SENDER = """
import random, socket, sys
with socket.create_connection((sys.argv[2], 5300)) as connection:
    connection.sendall(random.Random(1).randbytes(int(sys.argv[1])))
    connection.shutdown(socket.SHUT_WR)
    connection.recv(1)
"""


class Exchange(NamedTuple):
    """The datagrams that one end sent, those that the other got, and their delays in seconds."""

    sent: list[bytes]
    received: list[bytes]
    delays: list[float]


def datagrams(
    bench: Bench, seconds: float, per_second: float = 50, most: int = 200
) -> list[Exchange]:
    """Send both ways at once. Datagram i starts with i, and has from 4 to `most` bytes."""
    rng, began = np.random.default_rng(0), time.monotonic()
    ways, times = [Exchange([], [], []) for _ in (0, 1)], [[], []]

    def receive(until: float) -> None:
        while (left := until - time.monotonic()) > 0:
            for own in select.select(bench.sockets, [], [], left)[0]:
                origin, data = 1 - bench.sockets.index(own), own.recv(2**16)
                ways[origin].received.append(data)
                ways[origin].delays.append(
                    time.monotonic() - times[origin][int.from_bytes(data[:4])]
                )

    # The ends send half a period apart, so that neither's packets take the other's acks along.
    for turn in range(2 * round(seconds * per_second)):
        receive(began + turn / (2 * per_second))
        number, end = divmod(turn, 2)
        ways[end].sent.append(number.to_bytes(4) + rng.bytes(rng.integers(most - 3)))
        times[end].append(time.monotonic())
        bench.send(end, ways[end].sent[-1])
    deadline = time.monotonic() + 4
    while any(len(way.received) < len(way.sent) for way in ways) and time.monotonic() < deadline:
        receive(time.monotonic() + 0.1)
    return ways


def ping(bench: Bench, count: int) -> list[float]:
    """The round trips in seconds, at ten a second. One that gets no answer is infinite."""
    command = *bench.at(0), "ping", "-n", f"-c{count}", "-i0.1", HOSTS[1]
    output = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE).stdout
    times = [float(each) / 1e3 for each in re.findall(r"time=([\d.]+) ms", output)]
    return times + [math.inf] * (count - len(times))


class Iperf:
    """A TCP transfer by iperf3 from end 0 to end 1, which begins at once."""

    def __init__(self, bench: Bench, seconds: int) -> None:
        server = bench.start(*bench.at(1), "iperf3", "--server", "--one-off", "--forceflush")
        while (line := server.stdout.readline()) and b"listening" not in line:
            pass
        client = "iperf3", "--client", HOSTS[1], "--json", f"--time={seconds}"
        self._client = bench.start(*bench.at(0), *client)

    def bit_rate(self, patience: float = PATIENCE) -> float:
        """Wait for its end, and give the rate at the receiver."""
        result = json.loads(self._client.communicate(timeout=patience)[0])
        return result["end"]["sum_received"]["bits_per_second"]


class Transfer:
    """A TCP transfer of `size` known bytes from end 0 to end 1, which begins at once.

    Attributes:
        arrivals: When bytes came, by `time.monotonic`, and how many had come by then.
    """

    def __init__(self, bench: Bench, size: int) -> None:
        self.arrivals: list[tuple[float, float]] = []
        self._size, self._total, self._is_right = size, 0, True
        self._receiver = bench.start(*bench.at(1), sys.executable, "-c", _TCP_RECEIVER, str(size))
        self._receiver.stdout.readline()
        bench.start(*bench.at(0), sys.executable, "-c", _TCP_SENDER, str(size), HOSTS[1])
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    def _follow(self) -> None:
        for line in self._receiver.stdout:
            when, self._total, is_right = map(float, line.split())
            self._is_right = self._is_right and bool(is_right)
            self.arrivals.append((when, self._total))

    def next_arrival(self, after: float, size: int = 1) -> float:
        """Wait until `size` more bytes have come after that time, and give the time of the last."""
        while True:
            seen = list(self.arrivals)
            before = max((total for when, total in seen if when <= after), default=0)
            if later := [when for when, total in seen if total >= before + size]:
                return later[0]
            if time.monotonic() > after + PATIENCE / 4:
                raise TimeoutError("the transfer does not go on")
            time.sleep(0.05)

    def is_intact(self) -> bool:
        """Wait for its end, and tell whether every byte came, and was right."""
        self._thread.join(PATIENCE)
        return self._is_right and self._total == self._size
