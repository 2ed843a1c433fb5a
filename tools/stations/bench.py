"""Two `afdm station` processes, with an `afdm channel` in each direction."""

import json
import math
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import zmq

BANDWIDTH, RATE = 500e3, 1e6
#: Of a station's bursts at the default back-off, in dBFS.
POWER = -12.3
FADING = ("--channel", "rayleigh", "--max-doppler", "60")
#: Seconds that a step may take. The first run compiles kernels.
PATIENCE = 200
HOSTS = ("10.77.0.1", "10.77.0.2")
AFDM = (sys.executable, "-m", "afdm_blocks")


class Bench(ExitStack):
    """The ends are numbered 0 and 1. Leaving the `with` statement ends every process.

    Args:
        snr_db: In the signal's band.
        channel, station: Further flags for those commands.
        near: Further flags for the station at end 0 alone.
        patience: The seconds after which a link that is not up raises TimeoutError.
        ip: Give each station a TUN interface in a network namespace of its own, which needs root.
            Otherwise `sockets[end]` sends to `inputs[end]`, and gets what that end delivers.
        gain_db: Given an end, the gain before its channel. It is called for each message.

    Attributes:
        offered: The datagrams that `send` has given each end.
    """

    def __init__(
        self,
        snr_db: float,
        channel: Sequence[str] = (),
        station: Sequence[str] = (),
        ip: bool = False,
        gain_db: Callable[[int], float] | None = None,
        near: Sequence[str] = (),
        patience: float = PATIENCE,
    ) -> None:
        super().__init__()
        sampled = snr_db - 10 * math.log10(RATE / BANDWIDTH)
        self._channel = [*channel, f"--snr={sampled}", f"--signal-power={POWER}", f"--rate={RATE}"]
        self._station = [f"--bandwidth={BANDWIDTH}", f"--rate={RATE}", "--json", *station]
        self._ip, self._gain_db, self._near = ip, gain_db, near
        self.offered, self._patience = [0, 0], patience
        self.stations: dict[int, subprocess.Popen] = {}
        self.channels: dict[int, subprocess.Popen] = {}
        self.sockets: list[socket.socket] = []
        self.inputs: list[tuple[str, int]] = []

    def __enter__(self) -> "Bench":
        with ExitStack() as on_failure:
            on_failure.push(self)
            self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
            for end in (0, 1):
                (self._make_namespace if self._ip else self._make_socket)(end)
                if self._gain_db:
                    self._attenuate(end)
                self.start_channel(end)
                self.start_station(end, *(() if end else self._near))
            self.wait_until_up()
            on_failure.pop_all()
        return self

    def start(self, *command: str, log: str = "other") -> subprocess.Popen:
        with (self.folder / f"{log}.log").open("ab") as errors:
            process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors)
        self.enter_context(process)
        self.callback(process.kill)
        return process

    def at(self, end: int) -> tuple[str, ...]:
        """What goes before a command, for it to run at that end."""
        return ("ip", "netns", "exec", self._namespace(end)) if self._ip else ()

    def start_channel(self, end: int) -> None:
        """Start the channel that this end sends through."""
        source = self._address("attenuated" if self._gain_db else "sent", end)
        flags = "--from", source, "--to", self._address("heard", 1 - end), f"--seed={end}"
        self.channels[end] = self.start(*AFDM, "channel", *flags, *self._channel, log=f"air{end}")

    def start_station(self, end: int, *flags: str, port: Sequence[str] = ()) -> None:
        """`port` takes the place of the flags for its interface or its sockets."""
        if not (port or self._ip):
            own = self.sockets[end].getsockname()[1]
            port = f"--input=udp://:{self.inputs[end][1]}", f"--output=udp://:{own}"
        ends = "--to", self._address("sent", end), "--from", self._address("heard", end)
        command = *AFDM, "station", *ends, *(port or ["--tun=afdm0"]), *self._station, *flags
        self.stations[end] = self.start(*self.at(end), *command, log=f"station{end}")

    def send(self, end: int, datagram: bytes) -> None:
        self.sockets[end].sendto(datagram, self.inputs[end])
        self.offered[end] += 1

    def wait_until_up(self) -> None:
        """Return once a packet has gone each way, and none is still under way."""
        deadline = time.monotonic() + self._patience
        while not (self._answers_ping() if self._ip else self._passes_datagrams()):
            processes = *self.stations.values(), *self.channels.values()
            if any(p.poll() is not None for p in processes):
                raise RuntimeError(f"a command has ended:\n{self.logs()}")
            if time.monotonic() > deadline:
                raise TimeoutError(f"the link did not come up:\n{self.logs()}")

    def stop(self) -> list[dict]:
        """Interrupt both stations, and give their results."""
        for process in self.stations.values():
            process.send_signal(signal.SIGTERM)
        outputs = [self.stations[end].communicate(timeout=PATIENCE)[0] for end in (0, 1)]
        if any(process.returncode for process in self.stations.values()):
            raise RuntimeError(f"a station failed:\n{self.logs()}")
        return [json.loads(each) for each in outputs]

    def logs(self) -> str:
        return "".join(f"{p.name}: {p.read_text()[-2000:]}\n" for p in self.folder.glob("*.log"))

    def _answers_ping(self) -> bool:
        command = *self.at(0), "ping", "-c1", "-W1", HOSTS[1]
        return not subprocess.run(command, capture_output=True, timeout=PATIENCE).returncode

    def _passes_datagrams(self) -> bool:
        """Those of earlier attempts come first, and are dropped."""
        token = os.urandom(3)
        for end in (0, 1):
            self.send(end, token)
        try:
            for own in self.sockets:
                while own.recv(2**16) != token:
                    pass
        except TimeoutError:
            return False
        return True

    def _address(self, name: str, end: int) -> str:
        return f"ipc://{self.folder}/{name}{end}"

    def _namespace(self, end: int) -> str:
        return f"afdm-{self.folder.name}-{end}"

    def _make_namespace(self, end: int) -> None:
        def ip(*words: str) -> None:
            subprocess.run(["ip", *words], check=True, capture_output=True)

        ip("netns", "add", name := self._namespace(end))
        self.callback(ip, "netns", "delete", name)
        ip("-n", name, "tuntap", "add", "afdm0", "mode", "tun")
        ip("-n", name, "address", "add", f"{HOSTS[end]}/24", "dev", "afdm0")
        for device in ("afdm0", "lo"):
            ip("-n", name, "link", "set", device, "up")

    def _make_socket(self, end: int) -> None:
        self.sockets.append(own := self.enter_context(socket.socket(type=socket.SOCK_DGRAM)))
        own.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)
        own.bind(("127.0.0.1", 0))
        own.settimeout(1)
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            self.inputs.append(probe.getsockname())

    def _attenuate(self, end: int) -> None:
        """Pass that end's samples on after `gain_db`. Those that nobody takes are dropped."""
        context, closing = self.enter_context(zmq.Context()), threading.Event()

        def relay() -> None:
            with context.socket(zmq.PULL) as inlet, context.socket(zmq.PUSH) as outlet:
                inlet.connect(self._address("sent", end))
                outlet.bind(self._address("attenuated", end))
                outlet.linger = 0
                while not closing.is_set():
                    if inlet.poll(100):
                        gain = np.float32(10 ** (self._gain_db(end) / 20))
                        samples = np.frombuffer(inlet.recv(), np.complex64) * gain
                        if outlet.poll(0, zmq.POLLOUT):
                            outlet.send(samples)

        (thread := threading.Thread(target=relay)).start()
        self.callback(thread.join)
        self.callback(closing.set)
