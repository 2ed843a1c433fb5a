"""The agent beside each block, which takes the launcher's commands and sends it reports."""

import socket
import threading
from collections import deque
from contextlib import suppress
from queue import SimpleQueue
from time import perf_counter

from afdm_blocks.runtime.errors import RunError, failure_message
from afdm_blocks.runtime.status import PERIOD
from afdm_blocks.runtime.tap import Probe
from afdm_blocks.runtime.workers.control import GRACE, ControlSocket, Message, Wakeup, pack
from afdm_blocks.runtime.workers.stage import Stage


class Aborted(Exception):
    """The launcher has ended the run, or has gone."""


class Agent:
    """Reads and writes the control socket in threads of its own, so that the block never waits.

    Attributes:
        wakeup: Rings when a command has come.
        hung_up: Set once the launcher has hung up.
        going: Whether every block has started, so that frames may flow.
        deadlock: Set when the launcher finds that no block can move.
        addresses: Where the consumers in other processes listen over TCP, by the edge's number.
    """

    def __init__(self, stage: Stage, end: socket.socket) -> None:
        self.wakeup = Wakeup()
        self.hung_up = threading.Event()
        self.going = False
        self.deadlock = False
        self.addresses: dict[int, str] = {}
        self._go_or_hang_up = threading.Event()
        self._stage = stage
        self._control = ControlSocket(end)
        self._reason = "its launcher has gone"
        self._commands: deque[Message] = deque()
        self._outbox: SimpleQueue[bytes | None] = SimpleQueue()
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
            taps={number: probe.read() for number, probe in self._stage.probes.items()},
        )
        self._steps = self._stage.steps

    def fail(self, failure: RunError) -> None:
        self._outbox.put(pack(failure_message(failure)))

    def check(self) -> None:
        """Raise Aborted if the launcher has hung up."""
        if self.hung_up.is_set():
            raise Aborted(self._reason)

    def wait_to_go(self) -> None:
        """Block until frames may flow. It is for a stage that has no edges to poll meanwhile."""
        self._go_or_hang_up.wait()
        self.serve()

    def serve(self) -> None:
        """Carry out commands and report when it is time. Call it between batches."""
        self.check()
        if not self.going:
            return
        while self._commands:
            self._execute(self._commands.popleft())
        if perf_counter() - self._reported >= PERIOD and self._outbox.empty():
            self.report("status")

    def close(self) -> None:
        """Send what is left, then close the control socket."""
        self._outbox.put(None)
        self._writer.join()
        with suppress(OSError):
            self._control.socket.shutdown(socket.SHUT_RDWR)
        self._reader.join(GRACE)
        self._control.socket.close()
        self.wakeup.close()

    def _execute(self, command: Message) -> None:
        if command["type"] == "tap":
            self._stage.probes[command["tap"]] = Probe(command["port"], command["count"])
        elif command["type"] == "untap":
            self._stage.probes.pop(command["tap"], None)
        elif command["type"] == "set" and not self._stage.finished:
            refusal = None
            try:
                self._stage.block.set(**command["settings"])
            except (ValueError, TypeError) as error:
                refusal = str(error)
            self.tell("answer", request=command["request"], refusal=refusal)

    def _read(self) -> None:
        while (commands := self._control.receive()) is not None:
            for command in commands:
                if command["type"] == "stop":
                    self._stage.block.stopping = True
                elif command["type"] == "go":
                    self._began = self._reported = perf_counter()
                    self.going = True
                    self._go_or_hang_up.set()
                elif command["type"] == "deadlock":
                    self.deadlock = True
                elif command["type"] == "listening":
                    self.addresses[command["edge"]] = command["address"]
                elif command["type"] == "abort":
                    self._reason = command["reason"]
                else:
                    self._commands.append(command)
            self.wakeup.ring()
        # In this order, so that a source which sees `stopping` cannot pass for a clean end.
        self.hung_up.set()
        self._go_or_hang_up.set()
        if not self._stage.finished:
            self._stage.block.stopping = True
        self.wakeup.ring()

    def _write(self) -> None:
        while (packed := self._outbox.get()) is not None:
            self._control.send(packed)
