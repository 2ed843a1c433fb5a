"""GNU Radio's rates, as baselines. Its modules import only in the system's Python."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable

SYSTEM_PYTHON = "/usr/bin/python3"


def beside(flowgraph: str, ours: Callable[[int], float]) -> tuple[float, float]:
    """The median rates of `ours(turn)` and of GNU Radio's flowgraph, over three turns.

    They alternate, since a shared host's speed drifts by a third within a minute.
    """
    pairs = [(ours(turn), _rate(flowgraph)) for turn in range(3)]
    mine, stock = map(statistics.median, zip(*pairs, strict=True))
    return mine, stock


def _rate(flowgraph: str) -> float:
    """Samples a second of "ofdm_link", "ofdm_receiver" or "fading", or bits of "viterbi"."""
    from benchmarks.harness import Unavailable

    try:
        said = subprocess.check_output([SYSTEM_PYTHON, __file__, flowgraph], text=True, timeout=120)
    except (OSError, subprocess.SubprocessError) as error:
        raise Unavailable(f"GNU Radio did not run (apt install gnuradio): {error}") from error
    return float(said.split()[-1])


def _timed(top) -> float:
    began = time.perf_counter()
    top.run()
    return time.perf_counter() - began


def _ofdm(receiver_alone: bool) -> float:
    """The stock transmitter, channel and receiver: FFT 64, prefix 16, QPSK, 96-byte packets.

    With `receiver_alone`, the first two make a recording beforehand, and are not timed.
    """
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
    chain = [source, tagger, sender, scale, gate, channel]
    if receiver_alone:
        recorder, recording = gr.top_block(), blocks.vector_sink_c()
        recorder.connect(*chain, recording)
        recorder.run()
        chain = [blocks.vector_source_c(recording.data())]
    top.connect(*chain, receiver, sink)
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


def _viterbi() -> float:
    """`cc_decoder` at rate 1/2 and K = 7, in information bits a second of processor time.

    Its soft bits come as bytes, and go round in a source whose own time is taken off.
    """
    import numpy as np
    from gnuradio import blocks, fec, gr

    length, frames, rounds = 1024, 64, 400
    shape = (length, 7, 2, [79, 109])
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, frames * length)

    def run(*chain) -> float:
        top = gr.top_block()
        top.connect(*chain)
        began = time.process_time()
        top.run()
        return time.process_time() - began

    def decoder():
        return fec.decoder(fec.cc_decoder.make(*shape, 0, -1, fec.CC_TERMINATED), 1, 1)

    coded, decoded = blocks.vector_sink_b(), blocks.vector_sink_b()
    encoder = fec.encoder(fec.cc_encoder_make(*shape, 0, fec.CC_TERMINATED), 1, 1)
    run(blocks.vector_source_b(bits.tolist()), encoder, coded)
    signs = 2.0 * np.array(coded.data()) - 1
    noisy = signs + 10 ** (-2 / 20) * rng.standard_normal(len(signs))
    soft = (128 + 48 * noisy).clip(0, 255).astype(int).tolist()
    run(blocks.vector_source_b(soft), decoder(), decoded)
    found = np.array(decoded.data())
    if len(found) < 0.9 * len(bits) or np.mean(found != bits[: len(found)]) > 0.02:
        sys.exit("cc_decoder did not decode")

    def timed(*work) -> float:
        source, head = blocks.vector_source_b(soft, True), blocks.head(1, rounds * len(soft))
        return run(source, head, *work, blocks.null_sink(1))

    return rounds * len(bits) / (timed(decoder()) - timed())


if __name__ == "__main__":
    flowgraphs = {
        "ofdm_link": lambda: _ofdm(receiver_alone=False),
        "ofdm_receiver": lambda: _ofdm(receiver_alone=True),
        "fading": _fading,
        "viterbi": _viterbi,
    }
    print(flowgraphs[sys.argv[1]]())
