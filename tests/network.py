"""Ports and network namespaces, for tests that use TCP."""

import os
import shutil
import socket
import subprocess
from contextlib import ExitStack

import pytest

from tests.requirements import require


def free_ports(count):
    """Neighbouring free ports on loopback, below the range that connections draw from."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        first = 20000 + probe.getsockname()[1] % 2500 * 4
    for candidate in range(first, first + 400, 4):
        try:
            with ExitStack() as stack:
                for offset in range(count):
                    stack.enter_context(socket.create_server(("127.0.0.1", candidate + offset)))
        except OSError:
            continue
        return list(range(candidate, candidate + count))
    pytest.fail("no free ports")


@pytest.fixture
def port():
    """The first of four free ports."""
    return free_ports(4)[0]


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True)


@pytest.fixture
def namespaces():
    """The names of two hosts that only a cable joins: tx at 10.77.0.1 and rx at 10.77.0.2."""
    require(bool(shutil.which("ip")) and os.geteuid() == 0, "root and iproute2")
    names = {part: f"afdm-{part}-{os.getpid()}" for part in ("tx", "rx")}
    made = []
    try:
        try:
            for name in names.values():
                ip("netns", "add", name)
                made.append(name)
            pair = ("type", "veth", "peer", "name", "cable", "netns", names["rx"])
            ip("-n", names["tx"], "link", "add", "cable", *pair)
        except subprocess.CalledProcessError as error:
            require(False, f"network namespaces ({error.stderr.decode().strip()})")
        for number, name in enumerate(names.values(), 1):
            ip("-n", name, "address", "add", f"10.77.0.{number}/24", "dev", "cable")
            for device in ("cable", "lo"):
                ip("-n", name, "link", "set", device, "up")
        yield names
    finally:
        for name in made:
            ip("netns", "delete", name)
