"""The coded table and picture of docs/results/waveforms.md, from the folder of its sweep.

python tools/coded_comparison.py coded docs/images/coded.png
"""

import argparse
import itertools
import math

import numpy as np
from matplotlib.figure import Figure

from afdm_blocks import sweep

#: By name: the settings, and the look.
RECEIVERS = {
    "AFDM": ({"waveform": "afdm", "turbo": 0}, "C0o--"),
    "OTFS": ({"waveform": "otfs", "turbo": 0}, "C2^--"),
    "OFDM": ({"waveform": "ofdm", "turbo": 0}, "C1s--"),
    "AFDM, turbo": ({"waveform": "afdm", "turbo": 5}, "C0o-"),
    "OTFS, turbo": ({"waveform": "otfs", "turbo": 5}, "C2^-"),
    "OFDM, turbo": ({"waveform": "ofdm", "turbo": 5}, "C1s-"),
    "OFDM, one tap": ({"waveform": "ofdm", "turbo": 0, "equalizer": "one-tap"}, "C3x:"),
}


def crossing(ebn0s, rates, wanted: float) -> float:
    """The Eb/N0 at which the rates first fall to `wanted`, on a logarithmic scale; or NaN."""
    for (left, above), (right, below) in itertools.pairwise(zip(ebn0s, rates, strict=True)):
        if above and below and above >= wanted > below:
            return left + (right - left) * math.log(above / wanted) / math.log(above / below)
    return math.nan


def curves(results: sweep.Results, **link) -> dict[str, list[sweep.Point]]:
    return {
        name: results.select(**{"equalizer": "mmse", **link, **settings})
        for name, (settings, _) in RECEIVERS.items()
    }


def table(results: sweep.Results, wanted: float) -> str:
    lines = [["QAM", "Rate", "km/h", *RECEIVERS, "Bound"], ["---"] * (len(RECEIVERS) + 4)]
    for qam, code, speed in itertools.product(*map(results.settings.get, ("qam", "code", "speed"))):
        each = curves(results, qam=qam, code=code, speed=speed)
        rates = [[p.fer for p in points] for points in each.values()]
        rates.append([p.outage for p in each["AFDM"]])
        found = (crossing(results.settings["ebn0"], curve, wanted) for curve in rates)
        cells = ("–" if math.isnan(ebn0) else f"{ebn0:.1f}" for ebn0 in found)
        lines.append([str(qam), code, f"{speed:g}", *cells])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def picture(results: sweep.Results) -> Figure:
    speeds, ebn0s = results.settings["speed"], results.settings["ebn0"]
    modes = list(itertools.product(results.settings["qam"], results.settings["code"]))
    figure = Figure(figsize=(3.2 * len(modes), 4 * len(speeds)), layout="constrained")
    grid = figure.subplots(len(speeds), len(modes), sharex=True, sharey=True, squeeze=False)
    for ax, (speed, (qam, code)) in zip(grid.flat, itertools.product(speeds, modes), strict=True):
        for name, points in curves(results, qam=qam, code=code, speed=speed).items():
            fer, low, high = np.array([(p.fer, p.fer_low, p.fer_high) for p in points], float).T
            size = 7 if "AFDM" in name else 3  # OTFS lies on it.
            look = {
                "fmt": RECEIVERS[name][1],
                "ms": size,
                "mfc": "none",
                "lw": 1.1,
                "elinewidth": 0.5,
            }
            ax.errorbar(ebn0s, fer, (fer - low, high - fer), label=name, **look)
        ax.plot(ebn0s, [p.outage for p in points], "k-.", lw=1, label="outage bound")
        ax.set(title=f"{qam}-QAM, rate {code}, {speed:g} km/h", yscale="log", ylim=(1e-3, 1))
        ax.grid(alpha=0.3)
    figure.supxlabel("Eb/N0 (dB)", fontsize="medium")
    figure.supylabel("Frame error rate, with 95 % interval", fontsize="medium")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=8)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder")
    parser.add_argument("picture")
    given = parser.parse_args()
    results = sweep.load(given.folder)
    for wanted in (0.1, 0.01):
        print(f"Eb/N0 in dB for a frame error rate of {wanted}:\n\n{table(results, wanted)}\n")
    picture(results).savefig(given.picture, dpi=90)


if __name__ == "__main__":
    main()
