import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from afdm_blocks.link import Receiver
from tests.frontends.support import gnuradio_environment
from tests.network import free_ports
from tests.requirements import require_gnuradio

FOLDER = Path(__file__).parents[2] / "flowgraphs"


def run(folder, script, *args):
    command = [sys.executable, FOLDER / script, *map(str, args)]
    options = {"cwd": folder, "env": gnuradio_environment(folder), "timeout": 200}
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, **options).stdout


@pytest.mark.slow
def test_the_transmitter_and_the_receiver_move_a_file(tmp_path):
    run(tmp_path, "transmitter.py", __file__, "air.cs16")
    run(tmp_path, "receiver.py", "air.cs16", "copy")
    assert (tmp_path / "copy").read_bytes() == Path(__file__).read_bytes()


@pytest.mark.slow
def test_a_megabyte_arrives_through_gnuradio_and_through_its_recording(tmp_path):
    """gnuradio_loop.py starts gnuradio_channel_model.py."""
    require_gnuradio()
    (tmp_path / "file").write_bytes(content := np.random.default_rng(0).bytes(2**20))
    flags = ("--record", "air", "--ports", *free_ports(2))
    out = run(tmp_path, "gnuradio_loop.py", "file", "live", *flags)
    received = json.loads(out.splitlines()[-1])
    assert (tmp_path / "live").read_bytes() == content
    assert received["carrier_offset"] == pytest.approx(2, abs=0.01)
    assert received["clock_offset"] == pytest.approx(-20, abs=0.5)
    # The noise is 30 dB down over twice the symbol rate.
    assert received["snr_db"] == pytest.approx(33, abs=1) and received["path_count"] >= 4

    assert Receiver(tmp_path / "air.sigmf-meta", tmp_path / "later").run("inline").problem is None
    assert (tmp_path / "later").read_bytes() == content
    (tmp_path / "air.sigmf-data").unlink()
