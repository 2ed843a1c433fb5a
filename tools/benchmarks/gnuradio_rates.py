"""GNU Radio's rates, as baselines. Its modules import only in the system's Python."""

import functools
import statistics
import subprocess
import sys
import time

SYSTEM_PYTHON = "/usr/bin/python3"


@functools.cache
def rate(flowgraph: str) -> float:
    """Samples a second of "ofdm_link" or "fading": the median of three runs."""
    from benchmarks.harness import Unavailable

    command = [SYSTEM_PYTHON, __file__, flowgraph]
    try:
        runs = [subprocess.check_output(command, text=True, timeout=120) for _ in range(3)]
    except (OSError, subprocess.SubprocessError) as error:
        raise Unavailable(f"GNU Radio did not run (apt install gnuradio): {error}") from error
    return statistics.median(float(run.split()[-1]) for run in runs)


def _timed(top) -> float:
    began = time.perf_counter()
    top.run()
    return time.perf_counter() - began


def _ofdm_link() -> float:
    """The stock transmitter, channel and receiver: FFT 64, prefix 16, QPSK, 96-byte packets."""
    import numpy as np
    from gnuradio import blocks, channels, digital, gr

    packets, length = 5000, 96
    payload = np.random.default_rng(0).integers(0, 256, packets * length).tolist()
    top, sink = gr.top_block(), blocks.vector_sink_b()
    source = blocks.vector_source_b(payload)
    tagger = blocks.stream_to_tagged_stream(gr.sizeof_char, 1, length, "packet_len")
    sender = digital.ofdm_tx(64, 16, "packet_len", bps_payload=2)
    scale, gate = blocks.multiply_const_cc(0.05), blocks.tag_gate(gr.sizeof_gr_complex, False)
    channel = channels.channel_model(noise_voltage=0.01, taps=[1, 0.2j, 0.1])
    receiver = digital.ofdm_rx(64, 16, "frame_len", "packet_len", bps_payload=2)
    top.connect(source, tagger, sender, scale, gate, channel, receiver, sink)
    seconds = _timed(top)
    if len(sink.data()) < 0.9 * len(payload):
        sys.exit(f"only {len(sink.data())} of {len(payload)} bytes came out")
    # Two synchronization words, a header and the payload on 48 carriers, 80 samples each.
    return packets * (3 + length * 4 // 48) * 80 / seconds


def _fading() -> float:
    """`selective_fading_model` with 3 taps of 8 sinusoids, and its default 8-tap interpolator."""
    from gnuradio import blocks, channels, gr

    samples, size = 2_000_000, gr.sizeof_gr_complex
    top, source = gr.top_block(), blocks.vector_source_c([1, 1j, -1] * 1000, True)
    head, sink = blocks.head(size, samples), blocks.null_sink(size)
    fading = channels.selective_fading_model(8, 1e-3, False, 4.0, 0, [0, 2, 5], [1, 0.58, 0.47], 8)
    top.connect(source, head, fading, sink)
    return samples / _timed(top)


if __name__ == "__main__":
    print({"ofdm_link": _ofdm_link, "fading": _fading}[sys.argv[1]]())
