"""One block between its sockets: the loop that each thread of a flowgraph runs."""

from __future__ import annotations

import socket
import threading
from collections.abc import Callable, Mapping

import zmq

from afdm_blocks.runtime.edges.ports import Inlet, Outlet
from afdm_blocks.runtime.edges.protocol import WINDOW, Consumer, End, Producer
from afdm_blocks.runtime.edges.tcp import tcp_transport
from afdm_blocks.runtime.edges.transport import (
    IpcEndpoints,
    Transport,
    local_transport,
    require_password,
)
from afdm_blocks.runtime.errors import blame
from afdm_blocks.runtime.planning.plan import Connection, Edge, Node, Plan
from afdm_blocks.runtime.status import PERIOD
from afdm_blocks.runtime.workers.agent import Aborted, Agent
from afdm_blocks.runtime.workers.stage import Stage


class Worker:
    """Runs one node from its first hello to its last acknowledgement."""

    def __init__(self, node: Node, plan: Plan, group: WorkerGroup, control: socket.socket) -> None:
        self._node = node
        self._plan = plan
        self._group = group
        self._stage = Stage(node.name, node.block)
        self.agent = Agent(self._stage, control)
        self._producers: list[Producer] = []
        self._consumers: list[Consumer] = []
        self._remotely_fed: list[Consumer] = []
        self._outlets: list[Outlet] = []
        self._inlets: list[Inlet] = []
        self._ends: dict[object, End] = {}
        self._poller = zmq.Poller()

    def run(self) -> None:
        reason = ""
        try:
            self._open_edges()
            self._handshake()
            self._stage.open()
            self.agent.report("ready")
            self._wait_until(lambda: self.agent.going)
            self.agent.serve()  # A tap that was opened before the start sees the first frames.
            self._stream()
            self._shut_down()
            self.agent.report("finished")
        except Aborted as abort:
            reason = str(abort)
        except BaseException as error:
            failure = blame(self._node.name, error)
            reason = str(failure)
            self.agent.fail(failure)
        ends: list[End] = [*self._producers, *self._consumers]
        for end in ends:
            end.give_up(reason)
        self._stage.abandon()
        for end in ends:
            end.transport.close()
        self.agent.close()

    def _open_edges(self) -> None:
        name = self._node.name
        outgoing: dict[Connection, list[Producer]] = {}
        incoming: dict[Connection, list[Consumer]] = {}
        self._poller.register(self.agent.wakeup.fileno(), zmq.POLLIN)
        # Consumers first, since a producer may have to wait until its consumer listens.
        for edge in self._plan.edges:
            if edge.consumer == name:
                self._consumers.append(Consumer(self._transport(edge), edge.hello))
                incoming.setdefault(edge.connection, []).append(self._consumers[-1])
                if edge.remotely_fed:
                    self._remotely_fed.append(self._consumers[-1])
        for edge in self._plan.edges:
            if edge.producer == name:
                self._producers.append(Producer(self._transport(edge), edge.hello))
                outgoing.setdefault(edge.connection, []).append(self._producers[-1])
        self._outlets = [Outlet(key.output, ends) for key, ends in outgoing.items()]
        self._inlets = [Inlet(self._stage.queues[k.input], ends) for k, ends in incoming.items()]
        for end in (*self._producers, *self._consumers):
            for each in end.transport.sockets:
                self._ends[each] = end
                self._poller.register(each, zmq.POLLIN)

    def _transport(self, edge: Edge) -> Transport:
        if edge.route:
            return tcp_transport(edge.route)
        context, ipc = self._group.context, self._group.ipc
        number, listens = self._plan.edges.index(edge), edge.consumer == self._node.name
        peer = edge.producer if listens else edge.consumer
        if peer in self._group.workers:
            return local_transport(context, f"inproc://edge/{number}", peer, listens)
        if ipc.folder:
            return local_transport(context, f"ipc://{ipc.folder}/{number}", peer, listens)
        if not listens:
            self._wait_until(lambda: number in self.agent.addresses)
        address = self.agent.addresses.get(number, "tcp://127.0.0.1:*")
        transport = local_transport(context, address, peer, listens, ipc.password)
        if listens:
            self.agent.tell("listening", peer=peer, edge=number, address=transport.address)
        return transport

    def _handshake(self) -> None:
        ends: list[End] = [*self._producers, *self._consumers]
        self._wait_until(lambda: all(end.greeted or end.transport.remote for end in ends))
        self.agent.tell("linked")
        while not self._node.block.stopping and (late := [e for e in ends if not e.greeted]):
            self._poll(PERIOD)
            for end in late:
                end.read()
        for end in ends:
            if not end.greeted:
                end.abandon()

    def _stream(self) -> None:
        stage = self._stage
        for consumer in self._consumers:
            consumer.grant(WINDOW)
        while not stage.finished:
            if stage.block.stopping:
                for consumer in self._remotely_fed:
                    consumer.decline()
            if self._outlets and all(outlet.unwanted for outlet in self._outlets):
                stage.cancel()
            for inlet in self._inlets:
                inlet.fill()
            moving = stage.ready() and all(outlet.has_room for outlet in self._outlets)
            if moving:
                self._step()
            for inlet in self._inlets:
                inlet.release()
            if self.agent.deadlock:
                self._resolve_deadlock()
            self._poll(0 if moving else PERIOD)

    def _step(self) -> None:
        batches = self._stage.step()
        self.agent.check()
        for port, frames in batches:
            for outlet in self._outlets:
                if outlet.port == port:
                    outlet.put(frames)
        if self._node.is_replica and not self._stage.mid_batch and not self._stage.finished:
            for outlet in self._outlets:
                outlet.put(None)

    def _resolve_deadlock(self) -> None:
        self.agent.deadlock = False
        if all(inlet.queue.batches for inlet in self._inlets):
            return
        for inlet in self._inlets:
            # Where there are peers, the wait may be for one of them, and so is no error.
            if inlet.full and (self._plan.self_contained or inlet.queue.can_widen):
                inlet.widen()

    def _shut_down(self) -> None:
        for producer in self._producers:
            producer.finish()
        for consumer in self._consumers:
            consumer.decline()
        # What is still unsent lies in the block's buffers, which close() may free.
        self._wait_until(lambda: all(producer.ended for producer in self._producers))
        self._stage.close()
        while True:
            for consumer in self._consumers:
                consumer.acknowledge()
            if all(end.closed for end in self._ends.values()):
                return
            self._poll(PERIOD)

    def _wait_until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._poll(PERIOD)

    def _poll(self, seconds: float) -> None:
        for source, _ in self._poller.poll(int(seconds * 1000)):
            if source in self._ends:
                self._ends[source].read()
            else:
                self.agent.wakeup.clear()
        self.agent.serve()


class WorkerGroup:
    """Runs the nodes that `controls` names. Edges to other processes use the endpoints `ipc`."""

    def __init__(
        self, plan: Plan, controls: Mapping[str, socket.socket], ipc: IpcEndpoints
    ) -> None:
        self.ipc = ipc
        self.context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        if ipc.password:
            require_password(self.context, ipc.password)
        self.workers = {
            node.name: Worker(node, plan, self, controls[node.name])
            for node in plan.nodes
            if node.name in controls
        }

    def run(self) -> None:
        """Return when every worker has ended and its last messages have left."""
        threads = [
            threading.Thread(target=worker.run, name=name, daemon=True)
            for name, worker in self.workers.items()
        ]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        self.context.term()
