"""Flowgraphs for test_blocks.py. Run by the Python that has GNU Radio, as: FOLDER SCENARIO.

Each works on files in the current folder, and prints its findings as a last line of JSON.
"""

import json
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np

if __name__ == "__main__":  # Pytest imports this file too, in a Python without GNU Radio.
    sys.path.append(sys.argv[1])
    import afdm_gnuradio as afdm
    import pmt
    from gnuradio import blocks, gr, pdu


def children():
    return [
        int(pid)
        for task in Path("/proc/self/task").iterdir()
        for pid in (task / "children").read_text().split()
    ]


def tags_of(sink):
    return [(tag.offset, str(tag.key), pmt.to_python(tag.value)) for tag in sink.tags()]


def stored(debug):
    messages = [pmt.to_python(debug.get_message(at)) for at in range(debug.num_messages())]
    return [(metadata, bytes(data).hex()) for metadata, data in messages]


def messages():
    """The PDUs of messages.json, two that cannot be sent, and then the notice of their end."""
    top, samples, debug = gr.top_block(), blocks.vector_sink_c(), blocks.message_debug()
    sender, receiver = afdm.transmitter(qam=16, flags="--burst-frames '32'"), afdm.receiver()
    # It passes PDUs on unread, and ends when it is told to.
    relay = pdu.pdu_remove(pmt.intern("nothing"))
    top.msg_connect(relay, "pdus", sender, "pdus")
    top.connect(sender, receiver)
    top.connect(sender, samples)
    top.msg_connect(receiver, "pdus", debug, "store")
    top.start()
    payloads = [bytes.fromhex(each) for each in json.loads(Path("messages.json").read_text())]
    for data in [bytes(65_508), *payloads]:
        vector = pmt.init_u8vector(len(data), list(data))
        relay.message_port_pub(pmt.intern("pdus"), pmt.cons(pmt.PMT_NIL, vector))
    relay.message_port_pub(pmt.intern("pdus"), pmt.intern("not a PDU"))
    done = pmt.cons(pmt.intern("done"), pmt.from_long(1))
    relay.to_basic_block()._post(pmt.intern("system"), done)
    top.wait()
    return {
        "messages": stored(debug),
        "tags": tags_of(samples),
        "samples": len(samples.data()),
        "errors": [sender.error, receiver.error],
        "children": children(),
    }


def recording():
    """air.cf32 through a receiver with each kind of output."""
    top, sink, debug = gr.top_block(), blocks.vector_sink_b(), blocks.message_debug()
    source = blocks.file_source(gr.sizeof_gr_complex, "air.cf32")
    of_bytes, of_messages = afdm.receiver(False), afdm.receiver(True)
    top.connect(source, of_bytes, sink)
    top.connect(source, of_messages)
    top.msg_connect(of_messages, "pdus", debug, "store")
    top.run()
    found = {"bytes": bytes(sink.data()).hex(), "tags": tags_of(sink), "messages": stored(debug)}
    return found | {"error": of_bytes.error}


def tagged():
    """in.cf32 with three tags, through the channel of a file and then the modulator."""
    key = pmt.intern("mark")
    tags = [gr.python_to_tag([at, key, pmt.from_long(at), pmt.PMT_F]) for at in (0, 64, 64_000)]
    top, sinks = gr.top_block(), [blocks.vector_sink_c(), blocks.vector_sink_c()]
    source = blocks.vector_source_c(np.fromfile("in.cf32", np.complex64), False, 1, tags)
    channel = afdm.channel(rate=1e6, channel=sys.argv[3], snr=10, seed=3)
    modulator = afdm.modulator(64, 8, 0.1, 0.2)
    top.connect(source, channel, sinks[0])
    top.connect(source, modulator, sinks[1])
    top.run()
    for name, sink in zip(("channel", "modulator"), sinks, strict=True):
        np.array(sink.data(), np.complex64).tofile(f"{name}.cf32")
    return [tags_of(sink) for sink in sinks]


def _endless(*tail):
    top, block = gr.top_block(), afdm.modulator(64, 8, 0, 0)
    top.connect(blocks.vector_source_c([1] * 64, True), block, *tail)
    return top, block


def _wait_for_samples(sink):
    before = sink.nitems_read(0)
    while sink.nitems_read(0) == before:
        time.sleep(0.01)


def endings():
    """An endless input: stopped, started again until its process is killed, and cut by a head."""
    top, block = _endless(sink := blocks.null_sink(gr.sizeof_gr_complex))
    found = {}
    for name in ("stopped", "killed"):
        top.start()
        _wait_for_samples(sink)
        (child,) = children()
        top.stop() if name == "stopped" else os.kill(child, signal.SIGKILL)
        top.wait()
        found[name] = [block.error, children()]
    top, block = _endless(blocks.head(gr.sizeof_gr_complex, 1000), blocks.null_sink(8))
    top.run()
    return found | {"cut": [block.error, children()]}


def killed():
    """A flowgraph that is killed while its process is busy, and neither reads nor writes."""
    block = afdm.channel(rate=1e6, channel="busy.py:channel")
    while not Path("busy").exists():
        time.sleep(0.01)
    print(json.dumps([children(), block.error]), flush=True)
    os.kill(os.getpid(), signal.SIGKILL)


def refused():
    try:
        afdm.receiver(flags="--turbo 2 --output=x")
    except ValueError as error:
        print(error)
    top = gr.top_block()
    top.connect(blocks.null_source(1), afdm.transmitter(False, code="{1}/2"), blocks.null_sink(8))


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[2]]()))
