import ast
import json
import subprocess
import sys

import numpy as np
import pytest

from afdm_blocks import blocks, dsp
from afdm_blocks.kinds import PATHS, SAMPLES
from afdm_blocks.runtime import Block, External, Flowgraph, Network
from tests.runtime.scripts import ROOT

PROGRAM = ROOT / "flowgraphs/programs/channel.py"


class Compare(Block):
    frames, worst = 0, 0.0

    def __init__(self):
        self.inputs = {"theirs": SAMPLES, "ours": SAMPLES}

    def process(self, theirs, ours):
        assert theirs.tags == ours.tags
        np.testing.assert_array_equal(theirs.columns["gains"], ours.columns["gains"])
        self.frames += len(ours)
        self.worst = max(self.worst, np.abs(theirs.data - ours.data).max())


def test_the_program_imports_nothing_of_this_package():
    nodes = list(ast.walk(ast.parse(PROGRAM.read_text())))
    assert not any(isinstance(node, ast.ImportFrom) for node in nodes)
    imported = {node.names[0].name for node in nodes if isinstance(node, ast.Import)}
    assert imported == {"sys", "msgpack", "numpy", "zmq"}


# The prefix is short, so that echoes cross from frame to frame and from batch to batch.
@pytest.mark.filterwarnings("ignore:the channel needs a prefix")
@pytest.mark.parametrize("channel", ["ntn-3tap", "tdl-a"])
def test_without_noise_it_gives_the_samples_of_the_real_emulator(port, channel):
    fading = blocks.Fading(channel, 0.0, prefix=2, hold=45, batch=20)
    modulator = blocks.Modulator(dsp.Waveform(256, 3 / 512, 1 / 512, prefix=2))
    inputs = {"samples": SAMPLES, "paths": PATHS}
    theirs = External(f"127.0.0.1:{port}", inputs=inputs, outputs={"samples": SAMPLES})
    graph, compare = Flowgraph(), Compare()
    graph.connect(blocks.BitSource(512, 200, batch=7), blocks.QamMapper(4), modulator)
    for name, emulator in (("theirs", theirs), ("ours", blocks.ChannelEmulator())):
        graph.connect(fading, emulator)
        graph.connect(modulator, emulator, (compare, name))
    with graph.start("threads", network=Network(join_timeout=30)) as running:
        subprocess.run([sys.executable, PROGRAM, *theirs.endpoints], check=True, timeout=600)
        running.wait(30)
    assert compare.frames == 200 and compare.worst < 1e-4


@pytest.mark.slow
def test_the_flowgraph_gives_the_ber_that_theory_predicts(port):
    script = ROOT / "flowgraphs/external_channel.py"
    command = [sys.executable, script, f"--address=127.0.0.1:{port}"]
    run = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert (run.returncode, run.stderr) == (0, "")
    result = json.loads(run.stdout)
    assert (result["frames"], result["frames_lost"]) == (4000, 0) and result["bit_errors"] > 5000
    assert result["ber"] == pytest.approx(result["predicted_ber"], rel=0.06)
