"""An AFDM link whose channel emulator is another program: programs/channel.py.

It starts that program itself. With --wait it does not, so that you can start your own.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

from afdm_blocks import blocks, dsp
from afdm_blocks.kinds import PATHS, SAMPLES
from afdm_blocks.runtime import External, Flowgraph, RunError

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--address", default="127.0.0.1:5700", help="the first of three ports")
parser.add_argument("--wait", action="store_true", help="leave starting the program to you")
args = parser.parse_args()

fading = blocks.Fading("ntn-3tap", dsp.Qam(4).noise_var(ebn0=10), hold=1000)
modulator, sink = blocks.Modulator(), blocks.BerSink(frames=4000)
channel = External(
    args.address, inputs={"samples": SAMPLES, "paths": PATHS}, outputs={"samples": SAMPLES}
)

graph = Flowgraph()
graph.connect(fading, blocks.Controller(), modulator)
graph.connect(fading, channel)
graph.connect(blocks.BitSource(512, frames=4000), blocks.QamMapper(4), modulator, channel)
graph.connect(channel, blocks.Demodulator(), blocks.Equalizer(), sink)

try:
    with graph.start() as running:
        if args.wait:
            print("Waiting for a program at", *channel.endpoints, file=sys.stderr)
        else:
            program = Path(__file__).parent / "programs" / "channel.py"
            subprocess.run([sys.executable, program, *channel.endpoints], check=False)
        print(json.dumps(running.wait()[sink]))
except RunError as error:
    sys.exit(str(error))
