"""The goodput table of docs/results/waveforms.md: three waveforms, with their pilots paid for.

python tools/pilot_goodput.py goodput
"""

import argparse
import itertools
from pathlib import Path

from afdm_blocks import channels, sweep

SPACING, N = 15e3, 256
LINK = {
    "channel": channels.Profile(delays=[0, 1, 2], powers_db=[0, 0, 0], unit="samples"),
    "normalized_doppler": [0.2, 2],
    "esn0": [5, 10, 15, 20, 25],
    "qam": [4, 16, 64],
    "code": ["1/2", "3/4"],
    "equalizer": "mmse",
    "estimator": "data-aided",
    "turbo": [0, 4],
    "hold": 1,
}
ROWS = {
    "AFDM": {"waveform": "afdm"},
    "OTFS": {"waveform": "otfs"},
    "OFDM": {"waveform": "ofdm"},
    "OFDM, every 8th subcarrier a pilot, no guard": {
        "waveform": "ofdm",
        "pilots": "comb",
        "pilots__period": 8,
        "pilots__guard": 0,
    },
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--frames", type=int, default=2000)
    given = parser.parse_args()
    found = {
        name: sweep.run(out=given.folder / str(number), frames=given.frames, **LINK, **own)
        for number, (name, own) in enumerate(ROWS.items())
    }
    levels = " | ".join(f"{each} dB" for each in LINK["esn0"])
    print(f"| Doppler | Turbo rounds | Waveform | Data | {levels} |")
    print("|---" * (4 + len(LINK["esn0"])) + "|")
    widest = 0.0
    for doppler, turbo in itertools.product(LINK["normalized_doppler"], LINK["turbo"]):
        chosen = {"normalized_doppler": doppler, "turbo": turbo}
        for name, results in found.items():
            best = [
                max(results.select(**chosen, esn0=esn0), key=lambda p: p.goodput)
                for esn0 in LINK["esn0"]
            ]
            cells = " | ".join(f"{point.goodput / (N * SPACING):.2f}" for point in best)
            print(f"| {doppler} | {turbo} | {name} | {best[0].data_share:.0%} | {cells} |")
            widest = max(widest, *(p.bit_rate * (p.fer_high - p.fer_low) / 2 for p in best))
    print(f"\nThe widest 95 % interval is ±{widest / (N * SPACING):.2f} bit/s/Hz.")


if __name__ == "__main__":
    main()
