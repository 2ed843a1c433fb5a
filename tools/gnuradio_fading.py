"""GNU Radio's Rayleigh fading, between two cf32 files or two ZeroMQ addresses.

Run it with the Python that has GNU Radio. Between addresses it runs until standard input closes.
"""

import argparse
import math
import sys

from gnuradio import blocks, channels, gr, zeromq

#: Samples by which the first tap is late, so that the interpolator holds its skirts.
_LEAD = 6

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("source")
parser.add_argument("sink")
parser.add_argument("--doppler", type=float, required=True, help="in cycles a sample")
parser.add_argument("--delays", type=float, nargs="+", help="in samples; default: flat fading")
parser.add_argument("--powers", type=float, nargs="+", help="of those taps, in dB")
parser.add_argument("--noise", type=float, default=0, help="its power a sample")
parser.add_argument("--seed", type=int, default=1)
args = parser.parse_args()

if args.delays:
    powers = [10 ** (each / 10) for each in args.powers]
    taps = [_LEAD + each for each in args.delays], [math.sqrt(p / sum(powers)) for p in powers]
    length = int(max(taps[0])) + 8
    chain = [channels.selective_fading_model(8, args.doppler, False, 0, args.seed, *taps, length)]
else:
    chain = [channels.fading_model(16, args.doppler, False, 0, args.seed)]
if args.noise:
    chain.append(channels.channel_model(math.sqrt(args.noise), taps=[1], noise_seed=args.seed))

size, graph = gr.sizeof_gr_complex, gr.top_block()
if "://" in args.source:
    ends = zeromq.pull_source(size, 1, args.source), zeromq.push_sink(size, 1, args.sink)
    graph.connect(ends[0], *chain, ends[1])
    graph.start()
    sys.stdin.read()
    graph.stop()
    graph.wait()
else:
    sink = blocks.file_sink(size, args.sink)
    graph.connect(blocks.file_source(size, args.source), *chain, sink)
    graph.run()
    sink.close()
