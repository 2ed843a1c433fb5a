"""Print the tables of docs/results/sensing.md that compare waveforms. It takes two minutes."""

import argparse
import warnings

from afdm_blocks import plots, sweep

WAVEFORMS = ("afdm", "otfs", "ofdm")
#: The link whose frames are those of `afdm sense`.
LINK = {"prefix": 32, "c1_index": 5, "channel": "awgn", "equalizer": "mmse"}
#: The target's Doppler in subcarrier spacings, and the speed of one spacing at 9 GHz.
DOPPLERS, SPEED = (0, 0.1, 0.5, 1, 1.9), 249.827


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--intervals", type=int, default=400, help="for each figure")
    intervals = parser.parse_args().intervals
    warnings.simplefilter("ignore")  # Division is run past its unambiguous speed on purpose.

    print("| Waveform | PSL | ISL | Delay cut | The same, frame by frame | Doppler cut |")
    for waveform, qam in ((each, qam) for qam in (4, 16) for each in WAVEFORMS):
        given = {**LINK, "waveform": waveform, "qam": qam, "intervals": intervals}
        given["c1_index"] = given["c1_index"] if waveform == "afdm" else None
        ((stream,), (cyclic,)) = (plots.sidelobes(**given, cyclic=c).values() for c in (0, 1))
        levels = (*stream[:3], cyclic.delay_cut, stream.doppler_cut)
        print(f"| {waveform}, {qam}-QAM | {' | '.join(f'{each:.1f}' for each in levels)} |")

    print(f"\n| Range and speed RMSE over the bound | {' | '.join(map(str, DOPPLERS))} |")
    speeds = [SPEED * each for each in DOPPLERS]
    for waveform, estimator in [
        *((each, "cancellation") for each in WAVEFORMS),
        ("ofdm", "division"),
    ]:
        results = sweep.run(
            waveform=waveform,
            target_estimator=estimator,
            target_speed=speeds,
            frames=intervals,
            workers=1,
        )
        print(f"| {waveform}, {estimator} | {' | '.join(map(cell, results.points))} |")


def cell(point: sweep.Point) -> str:
    if point.metrics["pd"].value < 0.99:
        return f"Pd {point.metrics['pd'].value:.2f}"
    ratios = (
        point.metrics[f"{n}_rmse"].value / getattr(point, f"{n}_bound") for n in ("range", "speed")
    )
    return ", ".join(f"{each:.2f}" for each in ratios)


if __name__ == "__main__":
    main()
