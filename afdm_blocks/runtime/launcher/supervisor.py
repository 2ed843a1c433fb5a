"""The launcher's thread that follows a run from start-up until nothing of it is left."""

import os
import selectors
import shutil
import signal
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from queue import SimpleQueue
from time import perf_counter

from afdm_blocks.runtime.errors import RunError, failure_from
from afdm_blocks.runtime.launcher.placements import Launch
from afdm_blocks.runtime.planning.plan import Plan
from afdm_blocks.runtime.status import Meter
from afdm_blocks.runtime.tap import Tap
from afdm_blocks.runtime.workers.control import GRACE, ControlSocket, Message, Wakeup, pack

#: The key of the control socket to the parent process, or to the thread that stands in for it.
_PARENT = ""
_KILL = getattr(signal, "SIGKILL", signal.SIGTERM)


class Supervisor:
    """Owns the control sockets. Other threads read its attributes and `submit` work to it.

    Attributes:
        thread: For the launcher to start. Work submitted until then is done before frames flow.
        linked: Set when the edges within this part are connected, or the run is over.
        started: Set when frames may flow, or the run is over.
        over: Set when everything has ended and been cleaned up.
    """

    def __init__(self, plan: Plan, launch: Launch) -> None:
        self.meters = {node.name: Meter() for node in plan.nodes}
        self.taps: dict[int, Tap] = {}
        self.failure: RunError | None = None
        self.interrupted = False
        self.linked, self.started, self.over = (threading.Event() for _ in range(3))
        self._reached: dict[str, set[str]] = {"linked": set(), "ready": set(), "finished": set()}
        self._idle: set[str] = set()
        self._exited: set[str] = set()
        self._pending: dict[tuple[str, int], Future[str | None]] = {}
        self._preparing: str | None = None
        self._folder: str | None = None
        self._began: float | None = None
        self._ended: float | None = None
        self._deadline: float | None = None
        self._jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()
        pairs = {name: socket.socketpair() for name in (*self.meters, _PARENT)}
        try:
            self._reap = launch(plan, {n: pairs[n][1] for n in self.meters}, pairs[_PARENT][1])
        except BaseException:
            for near, far in pairs.values():
                near.close()
                far.close()
            raise
        self._controls = {name: ControlSocket(near) for name, (near, _) in pairs.items()}
        self._wakeup = Wakeup()
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._wakeup, selectors.EVENT_READ)
        for name, control in self._controls.items():
            self._selector.register(control.socket, selectors.EVENT_READ, name)
        self.thread = threading.Thread(target=self._run, name="supervisor", daemon=True)

    @property
    def seconds(self) -> float:
        return 0.0 if self._began is None else (self._ended or perf_counter()) - self._began

    def submit(self, job: Callable[[], None]) -> None:
        """Have the supervisor's thread call `job`. Safe in a signal handler."""
        self._jobs.put(job)
        self._wakeup.ring()

    # The methods below belong to the supervisor's thread.

    def send(self, name: str, packed: bytes) -> None:
        if name in self._controls:
            self._controls[name].send(packed)

    def ask(self, name: str, request: int, packed: bytes, answer: Future[str | None]) -> None:
        """Send a request. The answer is None, or why it was refused."""
        if name in self._reached["finished"]:
            answer.set_result("it has already finished")
        else:
            self._pending[name, request] = answer
            self.send(name, packed)

    def stop(self) -> None:
        """Stop the sources, and let the rest drain."""
        if self._ended is None:
            self.interrupted = True
            self._broadcast({"type": "stop"})

    def abort(self, reason: str) -> None:
        """End the run without draining."""
        if self._deadline is None:
            self.interrupted = self.interrupted or self._ended is None
            self._ended = self._ended or perf_counter()
            self._deadline = perf_counter() + GRACE + 0.5
            self._broadcast({"type": "abort", "reason": reason})
            for control in self._controls.values():
                control.hang_up()

    def _run(self) -> None:
        try:
            self._do_jobs()
            while self._controls and (self._deadline is None or perf_counter() < self._deadline):
                self._read(None if self._deadline is None else self._deadline - perf_counter())
                self._do_jobs()
        except Exception as error:
            self._fail(RunError("The launcher", str(error), type(error).__name__))
        finally:
            self._clean_up()
            for event in (self.linked, self.started, self.over):
                event.set()

    def _do_jobs(self) -> None:
        while not self._jobs.empty():
            self._jobs.get()()

    def _read(self, timeout: float | None) -> None:
        for key, _ in self._selector.select(timeout):
            if key.data is None:
                self._wakeup.clear()
            elif key.data in self._controls:
                self._read_control(key.data)

    def _read_control(self, name: str) -> None:
        messages = self._controls[name].receive()
        if messages is None:
            end = self._controls.pop(name).socket
            self._selector.unregister(end)
            end.close()
            if name == _PARENT:
                if self._preparing:
                    self._fail(RunError(self._preparing, "lost its process during prepare()"))
                self._check_finished(
                    list(self.meters), "was lost with the process that supervised it"
                )
                self.abort("the run is over")
        for message in messages or ():
            self._handle(name, message)

    def _handle(self, name: str, message: Message) -> None:
        kind = message["type"]
        if "snapshot" in message:
            self.meters[name].update(message["snapshot"], message["seconds"])
            for number, reading in message["taps"].items():
                if tap := self.taps.get(number):
                    tap.update(reading)
        if kind in self._reached:
            self._reach(name, kind)
        elif kind == "status":
            self._note_idle(name, message["idle"])
        elif kind == "answer":
            self._pending.pop((name, message["request"])).set_result(message["refusal"])
        elif kind == "failed":
            self._fail(failure_from(message))
        elif kind == "listening":
            self.send(message["peer"], pack(message))
        elif kind == "terminated":
            self.stop()
        elif kind == "preparing":
            self._preparing = message["name"]
        elif kind == "folder":
            self._preparing = None
            self._folder = os.fsdecode(message["path"])
            if self.linked.is_set():
                self._remove_folder()
        elif kind == "exited":
            self._exited.update(message["names"])
            self._check_finished(message["names"], _exit_reason(message["code"]))

    def _reach(self, name: str, milestone: str) -> None:
        self._reached[milestone].add(name)
        if milestone == "finished":
            for key in [key for key in self._pending if key[0] == name]:
                self._pending.pop(key).set_result("it has already finished")
        if len(self._reached[milestone]) < len(self.meters):
            return
        if milestone == "linked":
            self._remove_folder()
            self.linked.set()
        elif milestone == "ready":
            self._began = perf_counter()
            self._broadcast({"type": "go"})
            self.started.set()
        else:
            self._ended = self._ended or perf_counter()

    def _note_idle(self, name: str, idle: bool) -> None:
        """In a deadlock, blocks with several inputs must enlarge their queues (Parks, 1995)."""
        if not idle:
            self._idle.clear()
            return
        self._idle.add(name)
        if len(self._idle | self._reached["finished"]) == len(self.meters):
            self._idle.clear()
            self._broadcast({"type": "deadlock"})

    def _check_finished(self, names: list[str], reason: str) -> None:
        """Fail the run unless these nodes, whose process has gone, finished first."""
        while unread := [key.data for key, _ in self._selector.select(0) if key.data in names]:
            self._read_control(unread[0])
        if lost := [name for name in names if name not in self._reached["finished"]]:
            self._fail(RunError(", ".join(lost), reason))

    def _fail(self, failure: RunError) -> None:
        if self._deadline is None:
            self.failure = failure
            self.abort(str(failure))

    def _broadcast(self, message: Message) -> None:
        packed = pack(message)
        for name in self.meters:
            self.send(name, packed)

    def _remove_folder(self) -> None:
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)
            self._folder = None

    def _clean_up(self) -> None:
        for name, control in self._controls.items():
            pid = self.meters[name].latest.pid if name != _PARENT else None
            # A socket that is still open shows that the pid is still that worker's.
            if pid and pid != os.getpid() and name not in self._exited:
                with suppress(OSError):
                    os.kill(pid, _KILL)
            control.socket.close()
        self._reap()
        self._remove_folder()
        self._selector.close()
        self._wakeup.close()


def _exit_reason(code: int) -> str:
    if code >= 0:
        return f"left its process, with exit status {code}"
    try:
        return f"was killed by {signal.Signals(-code).name}"
    except ValueError:
        return f"was killed by signal {-code}"
