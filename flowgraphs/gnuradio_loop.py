"""Sends a file through GNU Radio's channel model, programs/gnuradio_channel_model.py, and back.

python flowgraphs/gnuradio_loop.py photo.jpg copy.jpg
"""

import argparse
import json
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path

from afdm_blocks.link import Receiver, Transmitter

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("file", help="what to send")
parser.add_argument("copy", help="where to write")
parser.add_argument("--ports", nargs=2, default=[5555, 5556], help="into GNU Radio, and out of it")
parser.add_argument("--python", default="/usr/bin/python3", help="the one that has GNU Radio")
parser.add_argument("--record", metavar="NAME", help="have GNU Radio write a SigMF recording too")
args = parser.parse_args()

there, back = (f"tcp://127.0.0.1:{port}" for port in args.ports)
transmitter = Transmitter(there, args.file)
receiver = Receiver(f"{back}?timeout=30", args.copy)
program = Path(__file__).parent / "programs" / "gnuradio_channel_model.py"
command = [args.python, program, there, back, *(["--record", args.record] if args.record else [])]

with subprocess.Popen(command, stdin=subprocess.PIPE), transmitter.graph.start():
    received = receiver.run()
print(json.dumps(asdict(received)))
sys.exit(received.problem)
