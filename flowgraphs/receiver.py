"""Receives a file from a recording, GNU Radio or a radio: the blocks of `afdm rx`, by hand.

python flowgraphs/receiver.py air.sigmf photo.jpg

A radio never falls silent, so end that run with Ctrl-C.
"""

import argparse
import sys

from afdm_blocks import blocks
from afdm_blocks.frontends import open_source
from afdm_blocks.runtime import Flowgraph

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("source", help="a recording, tcp://HOST:PORT or soapy:driver=NAME,freq=HZ")
parser.add_argument("file", help="where to write")
args = parser.parse_args()

estimator, equalizer = blocks.ChannelEstimator("mmse"), blocks.Equalizer()
sink = blocks.FileSink(args.file)

graph = Flowgraph()
graph.connect(open_source(args.source, idle=2), blocks.Synchronizer(), estimator)
graph.connect(estimator, blocks.Demodulator(), equalizer)
graph.connect(equalizer, blocks.GuardRemover(), blocks.Demapper(), sink)
status = graph.run()
print(status[estimator], status[sink], sep="\n")
sys.exit(status[sink]["file"] != "written")
