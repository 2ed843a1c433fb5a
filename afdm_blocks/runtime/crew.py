"""The workers of one process, a thread each."""

from __future__ import annotations

import socket
import threading
from collections.abc import Mapping

import zmq

from afdm_blocks.runtime.plan import Edge, Plan
from afdm_blocks.runtime.tcp import tcp_transport
from afdm_blocks.runtime.transport import Transport, local_transport
from afdm_blocks.runtime.worker import Worker


class Crew:
    """Runs the nodes that `controls` names. Edges to other processes meet in `folder`."""

    def __init__(self, plan: Plan, controls: Mapping[str, socket.socket], folder: str = "") -> None:
        self._plan = plan
        self._names = set(controls)
        self._folder = folder
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self.workers = {
            node.name: Worker(node, plan, self._open, controls[node.name])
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
        self._context.term()

    def _open(self, edge: Edge, name: str) -> Transport:
        if edge.route:
            return tcp_transport(edge.route)
        listens = edge.consumer == name
        peer = edge.producer if listens else edge.consumer
        place = "inproc://edge" if peer in self._names else f"ipc://{self._folder}"
        address = f"{place}/{self._plan.edges.index(edge)}"
        return local_transport(self._context, address, peer, listens)
