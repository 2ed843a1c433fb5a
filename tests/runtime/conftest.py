import pytest

from tests.network import namespaces, port  # noqa: F401
from tests.runtime.scripts import Script

WITHOUT_A_SECOND_PASS = ("test_wire", "test_wiring", "test_systems")
IN_THIS_PROCESS = ("inline", "threads")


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


@pytest.fixture(autouse=True)
def start_method(request, monkeypatch):
    """How blocks get their processes: "fork", or "spawn" with edges over TCP, as on Windows."""
    method = getattr(request, "param", "fork")
    monkeypatch.setenv("AFDM_START", method)
    monkeypatch.setenv("AFDM_EDGES", "tcp" if method == "spawn" else "ipc")
    return method


def pytest_generate_tests(metafunc):
    """Every test that may start processes has a second pass."""
    if metafunc.definition.path.stem not in WITHOUT_A_SECOND_PASS:
        methods = ["fork", pytest.param("spawn", marks=pytest.mark.slow)]
        metafunc.parametrize("start_method", methods, indirect=True)


def pytest_collection_modifyitems(items):
    def is_idle(item):
        given = item.callspec.params if hasattr(item, "callspec") else {}
        return given.get("start_method") == "spawn" and given.get("placement") in IN_THIS_PROCESS

    items[:] = [item for item in items if not is_idle(item)]
