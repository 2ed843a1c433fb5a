"""How much more Eb/N0 the estimating receiver needs than the same equalizer with perfect knowledge.

    python tools/estimation_gap.py

Both links see the same realizations of `ntn-3tap` at full Doppler, one a burst. The perfect-CSI
link has every subcarrier for data, and FCDA chooses its c1 for each draw. The estimating one keeps
one c1, is charged for its pilots and preambles, meets carrier, timing and clock offsets, and gets
half the bits of a missed burst wrong. It exits 1 if the gap is over 2 dB.
"""

import argparse
import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from afdm_blocks import air, blocks
from afdm_blocks.link import Link

TARGET_BER, LIMIT_DB = 1e-3, 2.0
EBN0 = (13.0, 15.0, 17.0, 19.0)
HOLD = air.Layout().burst_frames
OFFSETS = {"carrier_offset": 30e3, "timing_offset": 0.37, "clock_offset": 20.0}


class ByDraw(blocks.BerSink):
    """Keeps each draw's errors."""

    def __init__(self, draws: int) -> None:
        super().__init__(frames=draws * HOLD)
        self.errors = np.zeros(draws)

    def process(self, frames) -> None:
        np.add.at(self.errors, np.arange(frames.index, frames.stop) // HOLD, self.count(frames))


def measure(csi: str, ebn0: float, draws: int, seed: int, equalizer: str) -> tuple[np.ndarray, int]:
    """Each draw's BER, and how many bursts were missed."""
    sink, offsets = ByDraw(draws), OFFSETS if csi == "estimated" else {}
    settings = {"csi": csi, "ebn0": ebn0, "seed": seed, "equalizer": equalizer, **offsets}
    result = Link(sink=sink, frames=draws * HOLD, hold=HOLD, **settings).run("inline")
    if result.interrupted:
        raise KeyboardInterrupt
    return sink.errors / (result.bits / draws), result.frames_lost // HOLD


def crossing(bers: np.ndarray) -> float:
    """The Eb/N0 at the target, between the two points around it, or NaN if there are none."""
    logs = -np.log(np.maximum(bers, 1e-300))
    return float(np.interp(-np.log(TARGET_BER), logs, EBN0, left=np.nan, right=np.nan))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--equalizer", default="mmse")
    settings = vars(parser.parse_args())

    print("| Eb/N0 | Perfect | Estimated | Bursts missed |\n|---|---|---|---|")
    rows = []
    for ebn0 in EBN0:
        (told, _), (found, missed) = (
            measure(csi, ebn0, **settings) for csi in ("perfect", "estimated")
        )
        rows.append((told, found))
        print(f"| {ebn0:g} dB | {told.mean():.2e} | {found.mean():.2e} | {missed} |", flush=True)
    bers = np.array(rows).transpose(1, 0, 2)

    told, found = map(crossing, bers.mean(axis=2))
    if np.isnan(found - told):
        sys.exit(f"The curves do not cross {TARGET_BER:g} between these points: use more draws.")
    picks = np.random.default_rng(0).integers(settings["draws"], size=(1000, settings["draws"]))
    gaps = [np.diff([crossing(each) for each in bers[..., pick].mean(axis=2)]) for pick in picks]
    low, high = np.nanpercentile(gaps, [2.5, 97.5])
    print(
        f"\nBER {TARGET_BER:g} at {told:.2f} dB and {found:.2f} dB: a gap of {found - told:.2f} dB "
        f"({low:.2f} to {high:.2f} at 95 %, by resampling the draws).\n"
        f"Data fills {100 * air.data_share(air.Layout()):.1f} % of the air time, and the charge "
        f"is {10 * np.log10(air.burst_energy(air.Layout())):.2f} dB."
    )
    return int(found - told > LIMIT_DB)


if __name__ == "__main__":
    sys.exit(main())
