import socket
from contextlib import ExitStack

import pytest

from tests.runtime.scripts import Script


@pytest.fixture
def script(tmp_path_factory):
    """Starts scripts in one folder, whose path is short, and kills what is left of them."""
    started = []

    def start(source, *args, **options):
        started.append(Script(start.folder, source, *args, **options))
        return started[-1]

    start.folder = tmp_path_factory.mktemp("s")
    yield start
    for each in started:
        each.kill()


@pytest.fixture
def port():
    """The first of four free ports on loopback, below the range that connections draw from."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        first = 20000 + probe.getsockname()[1] % 2500 * 4
    for candidate in range(first, first + 400, 4):
        try:
            with ExitStack() as stack:
                for offset in range(4):
                    stack.enter_context(socket.create_server(("127.0.0.1", candidate + offset)))
        except OSError:
            continue
        return candidate
    pytest.fail("no free ports")
