"""The LDPC decoder's block error rate, against Sionna's and against a float sum-product decoder.

    python tools/ldpc_accuracy.py

It exits 1 if the decoder is worse than Sionna's in white noise, is more than 0.15 dB from the
float decoder under Rayleigh fading, or loses a word there from 20 to 40 dB.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from afdm_blocks.dsp import Ldpc, Qam

sys.path.append(str(Path(__file__).parents[1]))

from tests.dsp.codes.reference import Reference

#: k, n, Eb/N0, words and wrong words of Sionna 2.2: BPSK, flooding sum-product, 20 iterations.
SIONNA = (
    (256, 512, 1.25, 600, 176),
    (256, 512, 1.75, 2640, 155),
    (256, 512, 2.25, 18240, 150),
    (256, 512, 2.5, 63480, 131),
    (512, 1024, 1.5, 2160, 159),
    (1024, 2048, 1.0, 360, 173),
    (1024, 2048, 1.25, 1200, 174),
    (1024, 2048, 1.5, 6360, 150),
    (1024, 2048, 1.6, 12960, 112),
    (1024, 2048, 1.7, 15960, 57),
)
FADING = ((4, 256, 512), (4, 384, 512), (64, 768, 1536), (64, 1152, 1536))
LIMIT_DB, GAP_BLER, GAP_WORDS = 0.15, 0.05, 1000
HIGH_EBN0, HIGH_WORDS = (20, 25, 30, 35, 40), 10_000
BATCH = 100


def white(code, ebn0, rng):
    bits = rng.integers(0, 2, (BATCH, code.k), np.uint8)
    variance = code.n / code.k / 2 / 10 ** (ebn0 / 10)
    noise = np.sqrt(variance) * rng.standard_normal((BATCH, code.n))
    return bits, 2 * (1 - 2.0 * code.encode(bits) + noise) / variance


def rayleigh(code, ebn0, rng):
    """Each symbol has a gain of its own, which the receiver knows."""
    qam, bits = Qam(2**code.bits_per_symbol), rng.integers(0, 2, (BATCH, code.k), np.uint8)
    symbols = qam.map(code.encode(bits))
    variances = qam.noise_var(ebn0) * code.n / code.k / rng.exponential(size=symbols.shape)
    noise = rng.standard_normal((*symbols.shape, 2)).view(complex)[..., 0]
    return bits, qam.llrs(symbols + np.sqrt(variances / 2) * noise, variances)


def bler(channel, code, ebn0, words, decode=None, seed=0):
    """One seed gives the same bits, gains and noise to each decoder and at each Eb/N0."""
    rng, decode = np.random.default_rng(seed), decode or code.decode
    batches = (channel(code, ebn0, rng) for _ in range(-(-words // BATCH)))
    return float(np.mean([np.any(decode(llrs) != bits, axis=1) for bits, llrs in batches]))


def gap(code):
    """An Eb/N0 on the waterfall, the float decoder's BLER there, and the dB that ours is behind."""

    def needed(target, low, high, tolerance):
        return brentq(
            lambda ebn0: bler(rayleigh, code, ebn0, GAP_WORDS) - target, low, high, xtol=tolerance
        )

    reference = Reference(code.k, code.n, code.bits_per_symbol)
    ebn0 = round(needed(GAP_BLER, 0, 20, 0.1), 1)
    target = bler(rayleigh, code, ebn0, GAP_WORDS, lambda llrs: reference.decode(llrs)[0])
    return ebn0, target, needed(target, ebn0 - 1, ebn0 + 1, 0.005) - ebn0


def main() -> int:
    missed = 0
    print("| k, n | Eb/N0, dB | BLER | Sionna's |\n|---|---|---|---|")
    for k, n, ebn0, words, wrong in SIONNA:
        ours = bler(white, Ldpc(k, n), ebn0, max(words, 2000))
        missed += ours > (wrong + 2 * np.sqrt(2 * wrong)) / words
        print(f"| {k}, {n} | {ebn0} | {ours:.2g} | {wrong / words:.2g} |", flush=True)
    print("\n| QAM | k, n | Eb/N0, dB | Float BLER | Gap, dB | Words lost, 20 to 40 dB |")
    print("|---|---|---|---|---|---|")
    for order, k, n in FADING:
        code = Ldpc(k, n, Qam(order).bits)
        ebn0, target, behind = gap(code)
        lost = HIGH_WORDS * sum(bler(rayleigh, code, e, HIGH_WORDS, seed=e) for e in HIGH_EBN0)
        missed += behind > LIMIT_DB or lost > 0
        floor = f"{lost:.0f} of {HIGH_WORDS * len(HIGH_EBN0):,}"
        print(
            f"| {order} | {k}, {n} | {ebn0} | {target:.2g} | {behind:.2f} | {floor} |", flush=True
        )
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
