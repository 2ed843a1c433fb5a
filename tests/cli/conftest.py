import pytest

from afdm_blocks.cli import main


@pytest.fixture
def afdm(capsys):
    """Runs the command in this process, and gives its exit code, output and errors."""

    def call(*args):
        with pytest.raises(SystemExit) as stop:
            main([str(arg) for arg in args])
        return stop.value.code or 0, *capsys.readouterr()

    return call
