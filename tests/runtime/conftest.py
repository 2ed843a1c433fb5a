import pytest

from tests.network import namespaces, port  # noqa: F401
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
