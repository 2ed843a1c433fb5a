"""The standard link with its receiver on another host. See docs/guides/hosts.md.

    afdm keys tx rx
    python flowgraphs/two_hosts.py rx --address RX_HOST:5600 --keys keys    # on one host
    python flowgraphs/two_hosts.py tx --address RX_HOST:5600 --keys keys    # on the other

Without a part's name it all runs here, with the same counts.
"""

import argparse
import json
import sys

from afdm_blocks.link import Link
from afdm_blocks.runtime import Network, RunError

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("part", nargs="?", choices=["tx", "rx"])
parser.add_argument("--address", default="127.0.0.1:5600", help="where the receiver listens")
parser.add_argument("--keys", help="the folder from `afdm keys`")
parser.add_argument("--insecure", action="store_true", help="go beyond loopback without keys")
parser.add_argument("--frames", type=int, default=20_000)
args = parser.parse_args()

try:
    link = Link(ebn0=10, frames=args.frames, hold=2500)
    graph = link.graph
    graph.part(
        "tx", link.source, link.mapper, link.fading, link.controller, link.modulator, link.emulator
    )
    graph.part("rx", link.demodulator, link.equalizer, link.sink, address=args.address)
    status = graph.run(part=args.part, network=Network(keys=args.keys, insecure=args.insecure))
except (ValueError, RunError) as error:
    sys.exit(str(error))

if args.part == "tx":
    print(json.dumps({"frames_sent": status.of(link.emulator).frames}))
else:
    print(json.dumps(status[link.sink]))
