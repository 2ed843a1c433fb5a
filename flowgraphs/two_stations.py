"""Two stations, and a fading channel in each direction, on this machine: no radio and no root.

    python flowgraphs/two_stations.py [SECONDS]

It prints the four commands that it runs. Then it sends 20 datagrams a second through the first
station, sends each back through the second, and shows their round trips.
"""

import select
import socket
import statistics
import struct
import subprocess
import sys
import time
from contextlib import ExitStack

SECONDS, PER_SECOND = int(sys.argv[1]) if sys.argv[1:] else 10, 20
CHANNEL = "--rate 1M --channel rayleigh --max-doppler 60 --snr 17 --signal-power -12"
#: A datagram holds its number and the time at which it was sent.
DATAGRAM = struct.Struct("!id100x")


def bound(stack: ExitStack, kind: socket.SocketKind) -> socket.socket:
    opened = stack.enter_context(socket.socket(type=kind))
    opened.bind(("127.0.0.1", 0))
    return opened


def start(stack: ExitStack, command: str) -> subprocess.Popen[bytes]:
    print("afdm", command, flush=True)
    process = subprocess.Popen(
        [sys.executable, "-m", "afdm_blocks", *command.split()],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    stack.enter_context(process)
    stack.callback(process.kill)
    return process


def round_trips(seconds: float) -> dict[int, float]:
    """Echo at the far end for so long, and give the time of each datagram that has come back."""
    found, until = {}, time.monotonic() + seconds
    while (left := until - time.monotonic()) > 0:
        for ready in select.select([near, far], [], [], left)[0]:
            data, station = ready.recvfrom(DATAGRAM.size)
            if ready is far:
                far.sendto(data, station)
            else:
                number, sent = DATAGRAM.unpack(data)
                found[number] = time.monotonic() - sent
    if any(process.poll() is not None for process in processes):
        sys.exit("One of those commands has ended: run it by itself to see why.")
    return found


def send(number: int) -> None:
    near.sendto(DATAGRAM.pack(number, time.monotonic()), ("127.0.0.1", inputs[0]))


with ExitStack() as stack:
    near, far = (bound(stack, socket.SOCK_DGRAM) for _ in range(2))
    with ExitStack() as probes:
        inputs = [bound(probes, socket.SOCK_DGRAM).getsockname()[1] for _ in range(2)]
        ports = [bound(probes, socket.SOCK_STREAM).getsockname()[1] for _ in range(4)]
    air, processes = [f"tcp://127.0.0.1:{port}" for port in ports], []
    for end, own in enumerate((near, far)):
        udp = f"--input udp://:{inputs[end]} --output udp://:{own.getsockname()[1]}"
        station = (
            f"station --to {air[end]} --from {air[2 + end]} --bandwidth 500kHz --rate 1M {udp}"
        )
        channel = f"channel --from {air[end]} --to {air[3 - end]} {CHANNEL} --seed {end}"
        processes += [start(stack, station), start(stack, channel)]

    print("Waiting for the link. The first run compiles kernels, for about a minute.", flush=True)
    send(-1)
    deadline = time.monotonic() + 600
    while not round_trips(0.5):
        if time.monotonic() > deadline:
            sys.exit("The link did not come up: run those commands by themselves to see why.")
        send(-1)
    times: dict[int, float] = {}
    for second in range(SECONDS):
        new: dict[int, float] = {}
        for number in range(second * PER_SECOND, (second + 1) * PER_SECOND):
            send(number)
            new |= round_trips(1 / PER_SECOND)
        times |= (new := {number: each for number, each in new.items() if number >= 0})
        median = f", in a median of {1e3 * statistics.median(new.values()):.0f} ms" if new else ""
        print(f"{second + 1:3} s: {len(new)} datagrams came back{median}", flush=True)
    times |= round_trips(2)
    times.pop(-1, None)
    print(f"{len(times)} of {SECONDS * PER_SECOND} datagrams crossed the link and came back.")
sys.exit(len(times) < SECONDS * PER_SECOND)
