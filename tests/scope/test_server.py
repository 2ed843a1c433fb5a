"""Who may reach the server, and what a client that stalls does to it."""

import socket
import time

import numpy as np
import psutil
import pytest
from bokeh.models import ColumnDataSource
from bokeh.util.token import generate_jwt_token, generate_session_id

from afdm_blocks.scope.server import Server


class Flood:
    """A document that sends a megabyte at each update."""

    updates = ticks = 0

    def fill(self, document):
        def update():
            self.updates += 1
            source.data = {"x": np.full(2**17, float(self.updates))}

        document.add_root(source := ColumnDataSource({"x": []}))
        document.add_periodic_callback(update, 10)

    def tick(self):
        self.ticks += 1


@pytest.fixture
def server():
    flood = Flood()
    server = Server(0, flood.fill, flood.tick, 0.01)
    server.flood = flood
    yield server
    server.close()


def request(server, path, **headers):
    """A connection to the server that has sent a request, and the status of the answer."""
    headers = {"Host": f"127.0.0.1:{server.port}", **headers}
    if path == "/ws":
        headers |= {
            "Upgrade": "websocket",
            "Connection": "Upgrade",
            "Sec-WebSocket-Version": "13",
            "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
            "Sec-WebSocket-Protocol": f"bokeh, {generate_jwt_token(generate_session_id())}",
        }
    client = socket.create_connection(("127.0.0.1", server.port), timeout=30)
    lines = [f"GET {path} HTTP/1.1", *(f"{name}: {value}" for name, value in headers.items())]
    client.sendall("\r\n".join([*lines, "", ""]).encode())
    return client, int(client.recv(12)[9:])


def test_only_its_own_hosts_and_origin_are_served(server):
    own = f"http://127.0.0.1:{server.port}"
    for path, headers, expected in [
        ("/", {}, 200),
        ("/ws", {"Origin": own}, 101),
        ("/ws", {"Host": "localhost:9000", "Origin": "http://localhost:9000"}, 101),  # A tunnel.
        ("/", {"Host": f"other.invalid:{server.port}"}, 403),
        ("/ws", {"Host": "other.invalid", "Origin": "http://other.invalid"}, 403),
        ("/ws", {"Origin": "http://other.invalid"}, 403),
        ("/ws", {"Origin": "http://127.0.0.1:1"}, 403),
        ("/ws", {"Origin": "null"}, 403),
        ("/autoload.js", {}, 404),
    ]:
        client, status = request(server, path, **headers)
        client.close()
        assert status == expected, (path, headers)


def test_it_listens_on_one_loopback_address_only(server):
    sockets = psutil.Process().net_connections()
    assert [each.laddr.ip for each in sockets if each.laddr.port == server.port] == ["127.0.0.1"]


def test_a_client_that_stops_reading_gets_no_more_and_holds_up_nothing(server, monkeypatch):
    monkeypatch.setattr("afdm_blocks.scope.server._GOODBYE", 0.1)
    client, _ = request(server, "/ws")
    flood, deadline = server.flood, time.monotonic() + 30
    with client:
        while flood.ticks < 150 or not flood.updates:
            assert time.monotonic() < deadline
            time.sleep(0.01)
        assert flood.updates < 30
        server.close()
    Server(server.port, flood.fill, flood.tick, 1).close()
