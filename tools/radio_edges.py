"""Where a coded file stops arriving, through GNU Radio's fading. It prints a table.

    python tools/radio_edges.py                      # 200 kB, 10 seeds: 20 minutes
    python tools/radio_edges.py eva-1000 --seeds 2 --no-edge --turbo 4
    python tools/radio_edges.py --rolloff 0.2        # version 3, at the same symbol rate

The SNR is the mean, in the symbol rate's bandwidth. It exits 1 if a file is lost at its target.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from afdm_blocks import air
from afdm_blocks.channels.standard_profiles import PROFILES
from afdm_blocks.link import Receiver, Transmitter

SYSTEM_PYTHON = "/usr/bin/python3"
SPACING, OVERSAMPLING = 15e3, 2
SAMPLE_RATE = OVERSAMPLING * air.Layout.n * SPACING
BURST_SAMPLES = 72_352


class Case(NamedTuple):
    """A channel. If it is `told`, the transmitter is given its delay spread and its Doppler."""

    name: str
    target_db: int
    doppler: float | None = None
    profile: str | None = None
    told: bool = False
    dropped: int = 0


CASES = {
    "noise": Case("Plain noise", 4),
    "drop": Case("A burst's worth of samples dropped", 15, dropped=BURST_SAMPLES),
    "rayleigh-100": Case("Rayleigh, 100 Hz", 15, 100),
    "rayleigh-1000": Case("Rayleigh, 1,000 Hz", 15, 1000),
    "rayleigh-4000": Case("Rayleigh, 4,000 Hz", 15, 4000),
    "epa-5": Case("EPA, 5 Hz", 15, 5, "epa"),
    "eva-1000": Case("EVA, 1,000 Hz", 15, 1000, "eva", told=True),
    "etu-300": Case("ETU, 300 Hz", 15, 300, "etu", told=True),
}


def send(case: Case, file: Path, recording: Path, **settings: object) -> float:
    """Record it at rate 1/2, and give its bits a second after all overhead."""
    if case.told:
        spread = max(PROFILES[case.profile].delays) * 1e-9
        layout, c1_index = air.sized_for(air.Layout(), SPACING, spread, case.doppler)
        settings |= {"layout": layout, "c1_index": c1_index}
    sent = Transmitter(f"{recording}?overwrite=1", file, code="1/2", **settings).run("inline")
    return 8 * file.stat().st_size * SAMPLE_RATE / sent.samples


def fading_command(case: Case, source: object, sink: object, seed: int) -> list[str]:
    flags = ["--doppler", case.doppler / SAMPLE_RATE, "--seed", seed]
    if case.profile:
        taps = PROFILES[case.profile]
        flags += ["--delays", *(each * 1e-9 * SAMPLE_RATE for each in taps.delays)]
        flags += ["--powers", *taps.powers_db]
    program = Path(__file__).with_name("gnuradio_fading.py")
    return [str(each) for each in (SYSTEM_PYTHON, program, source, sink, *flags)]


class Trial:
    """One seed of a channel, on a `recording`. Each SNR scales the same noise."""

    def __init__(self, case: Case, recording: Path, seed: int) -> None:
        samples, rng = np.fromfile(recording, np.complex64), np.random.default_rng(seed)
        power = np.vdot(samples, samples).real / len(samples)
        self.path = recording.with_name("heard.cf32")
        if case.doppler:
            subprocess.run(fading_command(case, recording, self.path, seed), check=True)
            samples = np.fromfile(self.path, np.complex64)
        start = rng.integers(len(samples) - case.dropped)
        self._samples = np.delete(samples, slice(start, start + case.dropped))
        self._noise = rng.standard_normal(2 * len(self._samples), np.float32).view(np.complex64)
        self._noise *= np.sqrt(power * OVERSAMPLING / 2)

    def record(self, snr_db: float) -> Path:
        (self._samples + self._noise * np.float32(10 ** (-snr_db / 20))).tofile(self.path)
        return self.path

    def delivers(self, file: Path, snr_db: float, turbo: int = 0) -> bool:
        (copy := file.with_name("copy")).unlink(missing_ok=True)
        Receiver(self.record(snr_db), copy, turbo=turbo).run("inline")
        return copy.exists() and copy.read_bytes() == file.read_bytes()


def measure(
    case: Case, file: Path, seeds: int, turbo: int, seeks_edge: bool, **settings: object
) -> tuple[str, bool]:
    """A row of the table, and whether every file came. The edge is the worst seed's."""
    recording = file.with_name("sent.cf32")
    rate, whole, edge = send(case, file, recording, **settings), 0, None
    for seed in range(1, seeds + 1):
        trial = Trial(case, recording, seed)
        whole += trial.delivers(file, case.target_db, turbo)
        if seeks_edge:
            low, high = (-3, 31) if edge is None else (edge - 1, 31)
            if edge is not None and trial.delivers(file, edge, turbo):
                continue
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (low, middle) if trial.delivers(file, middle, turbo) else (middle, high)
            edge = high
    least = "-" if edge is None else "none" if edge > 30 else f"{edge} dB"
    arrived = f"{whole} of {seeds} at {case.target_db} dB"
    return f"| {case.name} | {rate / 1e6:.2f} | {arrived} | {least} |", whole == seeds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--bytes", type=int, default=200_000)
    parser.add_argument("--turbo", type=int, default=0)
    parser.add_argument("--rolloff", type=float)
    parser.add_argument("--waveform", default="afdm")
    parser.add_argument("--no-edge", action="store_true", help="try only the target's SNR")
    args = parser.parse_args()
    if unknown := set(args.cases) - CASES.keys():
        parser.error(f"there is no case {unknown.pop()}: choose from {', '.join(CASES)}")
    print("| Channel | Mbit/s | Files whole | Edge |\n|---|---|---|---|")
    failed, settings = False, {"rolloff": args.rolloff, "waveform": args.waveform}
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "file")).write_bytes(np.random.default_rng(0).bytes(args.bytes))
        for name in args.cases or CASES:
            row, is_met = measure(
                CASES[name], file, args.seeds, args.turbo, not args.no_edge, **settings
            )
            print(row, flush=True)
            failed |= not is_met
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
