"""GNU Radio's channel model between two ZeroMQ addresses, until standard input closes.

It adds multipath, a carrier offset of two subcarriers, a clock offset of 20 ppm, and noise 30 dB
below the signal. Run it with the Python that has GNU Radio.
"""

import argparse
import math
import sys

from gnuradio import blocks, channels, gr, zeromq

#: At two samples a symbol, so the second and the last path fall between symbols.
TAPS = [0.8, 0.4j, 0, 0, 0.3 - 0.2j, 0, 0, -0.25]
#: Of the transmitter's samples, at its default back-off.
POWER = 0.0585

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("source", help="where the transmitter binds")
parser.add_argument("sink", help="where the receiver connects")
parser.add_argument("--record", metavar="NAME", help="also write NAME.sigmf-meta and -data")
args = parser.parse_args()

channel = channels.channel_model(
    noise_voltage=math.sqrt(1e-3 * POWER * sum(abs(tap) ** 2 for tap in TAPS)),
    frequency_offset=2 / 512,
    epsilon=1 + 20e-6,
    taps=TAPS,
)
size, graph = gr.sizeof_gr_complex, gr.top_block()
graph.connect(zeromq.pull_source(size, 1, args.source), channel)
graph.connect(channel, zeromq.push_sink(size, 1, args.sink))
if args.record:
    graph.connect(
        channel, blocks.sigmf_sink_minimal(size, args.record, 7.68e6, 0, "", "", "", True)
    )
graph.start()
sys.stdin.read()
graph.stop()
graph.wait()
