"""The agent beside each block, which takes the launcher's commands and sends it reports."""

import socket
import threading
from collections import deque
from contextlib import suppress
from queue import SimpleQueue
from time import perf_counter

from afdm_blocks.runtime.errors import RunError, failure_message
from afdm_blocks.runtime.frames import Frames
from afdm_blocks.runtime.status import PERIOD
from afdm_blocks.runtime.tap import Probe
from afdm_blocks.runtime.workers.control import GRACE, ControlSocket, Message, Wakeup, pack
from afdm_blocks.runtime.workers.stage import Stage


class Aborted(Exception):
    """The launcher has ended the run, or has gone."""


class Agent:
    """Reads and writes the control line in threads of its own, so that the block never waits.

    Attributes:
        wakeup: Rings when an order has come.
        released: Set once the launcher has hung up.
        going: Whether every block has started, so that frames may flow.
        stuck: Set when the launcher finds that no block can move.
        addresses: Where the consumers in other processes listen over TCP, by the edge's number.
    """

    def __init__(self, stage: Stage, end: socket.socket) -> None:
        self.wakeup = Wakeup()
        self.released = threading.Event()
        self.going = False
        self.stuck = False
        self.addresses: dict[int, str] = {}
        self._roused = threading.Event()
        self._stage = stage
        self._line = ControlSocket(end)
        self._reason = "its launcher has gone"
        self._orders: deque[Message] = deque()
        self._outbox: SimpleQueue[bytes | None] = SimpleQueue()
        self._probes: dict[int, Probe] = {}
        self._began = self._reported = 0.0
        self._steps = -1
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._writer = threading.Thread(target=self._write, daemon=True)
        self._reader.start()
        self._writer.start()

    def tell(self, kind: str, **fields: object) -> None:
        self._outbox.put(pack({"type": kind, **fields}))

    def report(self, kind: str) -> None:
        """Send the block's figures, its report and the samples of its taps."""
        self._reported = perf_counter()
        self.tell(
            kind,
            snapshot=self._stage.snapshot(),
            seconds=self._reported - self._began if self.going else 0.0,
            idle=self._steps == self._stage.steps,
            taps={number: probe.read() for number, probe in self._probes.items()},
        )
        self._steps = self._stage.steps

    def fail(self, failure: RunError) -> None:
        self._outbox.put(pack(failure_message(failure)))

    def watch(self, port: str, frames: Frames) -> None:
        """Show the taps per batch that leaves the block."""
        for probe in self._probes.values():
            if probe.port == port:
                probe.see(frames)

    def check(self) -> None:
        """Raise Aborted if the launcher has hung up."""
        if self.released.is_set():
            raise Aborted(self._reason)

    def wait_to_go(self) -> None:
        """For a stage that has no sockets to attend to meanwhile."""
        self._roused.wait()
        self.check()

    def serve(self) -> None:
        """Carry out orders and report when it is time. Call it between batches."""
        self.check()
        if not self.going:
            return
        while self._orders:
            self._obey(self._orders.popleft())
        if perf_counter() - self._reported >= PERIOD and self._outbox.empty():
            self.report("status")

    def close(self) -> None:
        """Send what is left, then close the line."""
        self._outbox.put(None)
        self._writer.join()
        with suppress(OSError):
            self._line.socket.shutdown(socket.SHUT_RDWR)
        self._reader.join(GRACE)
        self._line.socket.close()
        self.wakeup.close()

    def _obey(self, order: Message) -> None:
        if order["type"] == "tap":
            self._probes[order["tap"]] = Probe(order["port"], order["count"])
        elif order["type"] == "untap":
            self._probes.pop(order["tap"], None)
        elif order["type"] == "set" and not self._stage.finished:
            refusal = None
            try:
                self._stage.block.set(**order["settings"])
            except (ValueError, TypeError) as error:
                refusal = str(error)
            self.tell("answer", request=order["request"], refusal=refusal)

    def _read(self) -> None:
        while (orders := self._line.receive()) is not None:
            for order in orders:
                if order["type"] == "stop":
                    self._stage.block.stopping = True
                elif order["type"] == "go":
                    self._began = self._reported = perf_counter()
                    self.going = True
                    self._roused.set()
                elif order["type"] == "stuck":
                    self.stuck = True
                elif order["type"] == "listening":
                    self.addresses[order["edge"]] = order["address"]
                elif order["type"] == "abort":
                    self._reason = order["reason"]
                else:
                    self._orders.append(order)
            self.wakeup.ring()
        # In this order, so that a source which sees `stopping` cannot pass for a clean end.
        self.released.set()
        self._roused.set()
        if not self._stage.finished:
            self._stage.block.stopping = True
        self.wakeup.ring()

    def _write(self) -> None:
        while (packed := self._outbox.get()) is not None:
            self._line.send(packed)
