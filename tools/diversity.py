"""Does AFDM with the ml detector get the full diversity of 1, 2 and 3 equal Rayleigh paths?

python tools/diversity.py                  # about five minutes
python tools/diversity.py --frames 20000   # a rough look

`channel` and `rule` are parts that `afdm sweep` takes too. Here they go through `dsp` directly,
where a frame with gains of its own costs least: the lowest rates need millions.
"""

import argparse
import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from afdm_blocks import dsp

N, MAX_DOPPLER = 16, 1
BPSK = dsp.Constellation([1, -1])
#: Frames that share their Doppler shifts.
BATCH = 250
#: A point stops once so many frames have errors.
ENOUGH = 1000


def rayleigh(rng, *shape):
    return rng.normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j]


def channel(rng, paths=3):
    """Equal Rayleigh paths at the delays 0, 1, …, each with a whole Doppler shift."""
    dopplers = rng.integers(-MAX_DOPPLER, MAX_DOPPLER + 1, paths)
    return dsp.Paths(rayleigh(rng, paths) / paths**0.5, np.arange(paths), dopplers)


def rule(paths, noise_var, n, prefix):
    """The c1 that keeps the paths apart, and an irrational c2."""
    return dsp.Waveform(n, (2 * MAX_DOPPLER + 1) / (2 * n), math.sqrt(2) / n**2, prefix)


def ofdm(paths, noise_var, n, prefix):
    return dsp.Waveform(n, 0, 0, prefix)


def bound(paths, esn0):
    """BPSK's BER with maximal-ratio combining of so many equal Rayleigh branches."""
    snr = 10 ** (np.asarray(esn0) / 10) / paths
    wrong = (1 - np.sqrt(snr / (1 + snr))) / 2
    return wrong**paths * sum(math.comb(paths - 1 + k, k) * (1 - wrong) ** k for k in range(paths))


def measure(controller, paths, esn0, most):
    """The BER, and its standard error from the scatter of the batches."""
    rng, noise_var = np.random.default_rng([paths, esn0]), BPSK.noise_var(esn0)
    rates, wrong_frames, prefix = [], 0, paths - 1
    while len(rates) < 20 or (wrong_frames < ENOUGH and len(rates) * BATCH < most):
        drawn = channel(rng, paths)
        waveform = controller(drawn, noise_var, N, prefix)
        each = dsp.Paths(rayleigh(rng, BATCH, paths) / paths**0.5, drawn.delays, drawn.dopplers)
        bits = rng.integers(0, 2, (BATCH, N))
        samples = dsp.convolve(waveform.modulate(BPSK.map(bits)), each, prefix)
        samples += noise_var**0.5 * rayleigh(rng, *samples.shape)
        given = (waveform.demodulate(samples), waveform, each, noise_var)
        errors = BPSK.decide(dsp.equalize(*given, "ml", qam=BPSK).symbols) != bits
        rates.append(errors.mean())
        wrong_frames += errors.any(axis=1).sum()
    return np.mean(rates), np.std(rates, ddof=1) / len(rates) ** 0.5


#: The controller, the paths and the highest Es/N0.
CURVES = {
    "AFDM, 1 path": (rule, 1, 24),
    "AFDM, 2 paths": (rule, 2, 24),
    "AFDM, 3 paths": (rule, 3, 20),
    "OFDM, 3 paths": (ofdm, 3, 24),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=1_500_000, help="the most at a point")
    parser.add_argument("--out", type=Path, default=Path("diversity.png"))
    arguments = parser.parse_args()
    figure = Figure(figsize=(6.4, 4.4), layout="constrained")
    ax = figure.subplots()
    print("| Curve | Es/N0 (dB) | BER | Times the bound | Slope | The bound's |")
    print("|---|---|---|---|---|---|")
    for name, (controller, paths, top) in CURVES.items():
        esn0 = np.arange(0, top + 1, 4)
        ber, error = np.array([measure(controller, paths, x, arguments.frames) for x in esn0]).T
        least = bound(paths, esn0)
        for k in range(2, len(esn0)):
            # In decades for 10 dB, over the 8 dB below.
            with np.errstate(divide="ignore", invalid="ignore"):
                slopes = (f"{np.log10(each[k - 2] / each[k]) / 0.8:.2f}" for each in (ber, least))
                times = f"{ber[k] / least[k]:.2f} ± {2 * error[k] / least[k]:.2f}"
                cells = name, str(esn0[k]), f"{ber[k]:.2e}", times, *slopes
            print(f"| {' | '.join(cells)} |", flush=True)
        seen = ber > 0
        ax.errorbar(esn0[seen], ber[seen], 2 * error[seen], marker="o", markersize=4, label=name)
    fine = np.linspace(0, 24, 97)
    lines = [ax.plot(fine, bound(paths, fine), "k:", linewidth=1)[0] for paths in (1, 2, 3)]
    lines[0].set_label("Matched-filter bounds")
    ax.set(xlabel="Es/N0 (dB)", ylabel="BER", yscale="log", ylim=(1e-6, 0.3))
    ax.set_title(f"ml, BPSK, N = {N}", fontsize="medium")
    ax.grid(alpha=0.4)
    ax.legend()
    figure.savefig(arguments.out, dpi=100)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
