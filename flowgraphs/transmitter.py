"""Sends a file to a recording, to GNU Radio or to a radio: the blocks of `afdm tx`, by hand.

python flowgraphs/transmitter.py photo.jpg air.sigmf
"""

import argparse

from afdm_blocks import blocks
from afdm_blocks.dsp import air
from afdm_blocks.frontends import open_sink
from afdm_blocks.runtime import Flowgraph

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("file", help="what to send")
parser.add_argument("to", help="a recording, tcp://HOST:PORT or soapy:driver=NAME,freq=HZ")
args = parser.parse_args()

layout = air.Layout(n=256, qam=4)
source = blocks.FileSource(args.file, layout)
builder = blocks.BurstBuilder(source.header)
shaper = blocks.PulseShaper(oversampling=2, symbol_rate=layout.n * 15e3)

graph = Flowgraph()
graph.connect(source, blocks.QamMapper(layout.qam), builder, shaper, open_sink(args.to))
status = graph.run()
print(f"{status[builder]['bursts']} bursts, {status[shaper]['samples']:,} samples")
