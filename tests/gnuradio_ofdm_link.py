"""GNU Radio's stock OFDM link through a channel. Run it with the Python that has GNU Radio.

The link is `digital.ofdm_tx` and `ofdm_rx`: FFT 64, prefix 16, QPSK, 96-byte packets with a CRC,
sent back to back. The last line printed is JSON: `sent`, `received`, the numbers of the `lost`
packets, and the transmitter's mean `power`. The stock receiver loses about 5 % without a channel.

    fader                   GNU Radio's flat Rayleigh fader, then noise
    zmq --to A --from B     a PUSH sink binds A, and a PULL source connects to B
    block --folder FOLDER   the Companion block that `afdm gnuradio --install FOLDER` put there

Fading makes neighbouring losses depend on each other, so take a sampling error from the spread
between long runs of packets. GNU Radio's fader gives I and Q the same frequencies, so that one
seed is not circularly symmetric, by about 1/sqrt(sinusoids): average over seeds.
"""

import argparse
import json
import sys
import threading

import numpy as np

if __name__ == "__main__":  # Pytest imports this file too, in a Python without GNU Radio.
    from gnuradio import analog, blocks, channels, digital, gr, zeromq

BYTES = 96
#: Two synchronization words, a header and the payload with its CRC on 48 carriers.
SAMPLES = (3 + -(-(BYTES + 4) * 4 // 48)) * 80
#: Packets that are sent after the counted ones, to push those through.
PADDING = 40
SIZE = np.dtype(np.complex64).itemsize


def transmitter(packets):
    return [
        blocks.vector_source_b(packets.ravel().tolist()),
        blocks.stream_to_tagged_stream(gr.sizeof_char, 1, BYTES, "packet_len"),
        digital.ofdm_tx(64, 16, "packet_len", bps_payload=2),
        blocks.multiply_const_cc(0.05),
        blocks.tag_gate(SIZE, False),
    ]


def mean_power(packets):
    top, chain = gr.top_block(), [*transmitter(packets[:200]), blocks.vector_sink_c()]
    top.connect(*chain)
    top.run()
    return float(np.mean(np.abs(chain[-1].data()) ** 2))


def fader(top, sender, args, power):
    fading = channels.fading_model(args.sinusoids, args.doppler / args.rate, False, 0, args.seed)
    level = (power * 10 ** (-args.snr / 10)) ** 0.5
    noise, total = analog.noise_source_c(analog.GR_GAUSSIAN, level, args.seed + 1), blocks.add_cc()
    top.connect(sender, fading, total)
    top.connect(noise, (total, 1))
    return total


def zmq(top, sender, args, power):
    top.connect(sender, zeromq.push_sink(SIZE, 1, args.to))
    return zeromq.pull_source(SIZE, 1, args.back)


def block(top, sender, args, power):
    sys.path.append(args.folder)
    import afdm_gnuradio

    channel = afdm_gnuradio.channel(
        rate=args.rate, channel=args.model, max_doppler=args.doppler, snr=args.snr, seed=args.seed
    )
    top.connect(sender, channel)
    return channel


def main():
    kinds = {each.__name__: each for each in (fader, zmq, block)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("channel", choices=kinds)
    parser.add_argument("--packets", type=int, default=2000)
    parser.add_argument("--rate", type=float, default=1e6, help="in Hz")
    parser.add_argument("--doppler", type=float, default=100, help="the largest shift, in Hz")
    parser.add_argument("--snr", type=float, default=20, help="in dB, over the sampled band")
    parser.add_argument("--seed", type=int, default=1, help="of the channel")
    parser.add_argument("--sinusoids", type=int, default=32, help="of the fader")
    parser.add_argument("--to", help="for zmq")
    parser.add_argument("--from", dest="back", help="for zmq")
    parser.add_argument("--folder", help="for block")
    parser.add_argument("--model", default="rayleigh", help="for block: the channel's name")
    parser.add_argument("--timeout", type=float, default=300, help="in seconds")
    args = parser.parse_args()

    packets = np.random.default_rng(0).integers(0, 256, (args.packets + PADDING, BYTES), np.uint8)
    power = mean_power(packets)
    top, chain, sink = gr.top_block(), transmitter(packets), blocks.vector_sink_b()
    top.connect(*chain)
    channel = kinds[args.channel](top, chain[-1], args, power)
    # Nothing marks the end of a stream over ZeroMQ.
    wanted = (args.packets + PADDING // 2) * SAMPLES
    head = blocks.head(SIZE, wanted)
    receiver = digital.ofdm_rx(64, 16, "frame_len", "packet_len", bps_payload=2)
    top.connect(channel, head, receiver, sink)
    timer = threading.Timer(args.timeout, top.stop)
    timer.daemon = True
    timer.start()
    top.run()
    if head.nitems_written(0) < wanted:
        sys.exit(f"only {head.nitems_written(0)} of {wanted} samples came through the channel")

    data = bytes(sink.data())
    came = {data[at : at + BYTES] for at in range(0, len(data), BYTES)}
    lost = [number for number in range(args.packets) if packets[number].tobytes() not in came]
    counts = {"sent": args.packets, "received": args.packets - len(lost)}
    print(json.dumps({**counts, "lost": lost, "power": power}), flush=True)


if __name__ == "__main__":
    main()
