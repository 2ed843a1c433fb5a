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
PATIENCE = 40
HOSTS = ("10.77.0.1", "10.77.0.2")
AFDM = (sys.executable, "-m", "afdm_blocks")


class Bench(ExitStack):
    """The ends are numbered 0 and 1. Leaving the `with` statement ends every process.

    Args:
        snr_db: In the signal's band.
        channel, station: Further flags for those commands.
        ip: Give each station a TUN interface in a network namespace of its own, which needs root.
            Otherwise `sockets[end]` sends to `inputs[end]`, and gets what that end delivers.
        gain_db: A function that gives the gain before the channels. It is called for each message.
    """

    def __init__(
        self,
        snr_db: float,
        channel: Sequence[str] = (),
        station: Sequence[str] = (),
        ip: bool = False,
        gain_db: Callable[[], float] | None = None,
    ) -> None:
        super().__init__()
        sampled = snr_db - 10 * math.log10(RATE / BANDWIDTH)
        self._channel = [*channel, f"--snr={sampled}", f"--signal-power={POWER}", f"--rate={RATE}"]
        self._station = [f"--bandwidth={BANDWIDTH}", f"--rate={RATE}", "--json", *station]
        self._ip, self._gain_db = ip, gain_db
        self.stations: dict[int, subprocess.Popen] = {}
        self.channels: list[subprocess.Popen] = []
        self.sockets: list[socket.socket] = []
        self.inputs: list[tuple[str, int]] = []

    def __enter__(self) -> "Bench":
        with ExitStack() as on_failure:
            on_failure.push(self)
            self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
            for end in (0, 1):
                (self._make_namespace if self._ip else self._make_socket)(end)
                sent = f"ipc://{self.folder}/sent{end}"
                if self._gain_db:
                    sent = self._attenuated(sent)
                ends = "--from", sent, "--to", f"ipc://{self.folder}/heard{1 - end}"
                flags = *ends, *self._channel, f"--seed={end}"
                self.channels.append(self.start(*AFDM, "channel", *flags, log=f"channel{end}"))
                self.start_station(end)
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

    def start_station(self, end: int) -> None:
        flags = ["--to", f"ipc://{self.folder}/sent{end}", *self._station]
        flags += ["--from", f"ipc://{self.folder}/heard{end}"]
        if self._ip:
            flags += ["--tun", "afdm0"]
        else:
            flags += ["--input", f"udp://:{self.inputs[end][1]}"]
            flags += ["--output", f"udp://:{self.sockets[end].getsockname()[1]}"]
        self.stations[end] = self.start(
            *self.at(end), *AFDM, "station", *flags, log=f"station{end}"
        )

    def wait_until_up(self) -> None:
        """Return once a packet has gone each way, and none is still under way."""
        deadline = time.monotonic() + PATIENCE
        while not (self._answers_ping() if self._ip else self._passes_datagrams()):
            ended = [p for p in (*self.stations.values(), *self.channels) if p.poll() is not None]
            if ended or time.monotonic() > deadline:
                raise RuntimeError(f"the link did not come up:\n{self.logs()}")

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
        for own, inlet in zip(self.sockets, self.inputs, strict=True):
            own.sendto(token, inlet)
        try:
            for own in self.sockets:
                while own.recv(2**16) != token:
                    pass
        except TimeoutError:
            return False
        return True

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

    def _attenuated(self, address: str) -> str:
        """The address of those samples after `gain_db`. Those that nobody takes are dropped."""
        context, closing = self.enter_context(zmq.Context()), threading.Event()

        def relay() -> None:
            with context.socket(zmq.PULL) as inlet, context.socket(zmq.PUSH) as outlet:
                inlet.connect(address)
                outlet.bind(f"{address}-attenuated")
                outlet.linger = 0
                while not closing.is_set():
                    if inlet.poll(100):
                        gain = np.float32(10 ** (self._gain_db() / 20))
                        samples = np.frombuffer(inlet.recv(), np.complex64) * gain
                        if outlet.poll(0, zmq.POLLOUT):
                            outlet.send(samples)

        (thread := threading.Thread(target=relay)).start()
        self.callback(thread.join)
        self.callback(closing.set)
        return f"{address}-attenuated"
