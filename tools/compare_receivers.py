"""The table of receivers: BER beside time a frame, on the same draws of the paper's channel.

python tools/compare_receivers.py               # about 20 minutes
python tools/compare_receivers.py --draws 100   # a rough look
"""

import argparse

import numpy as np
from threadpoolctl import threadpool_limits

from afdm_blocks import dsp
from afdm_blocks.link import Link

FRAMES_A_DRAW = 16
RECEIVERS = {
    "`lc-bmmse`": {},
    "`lc-bmmse --pruning band`": {"pruning": "band"},
    "`mmse`": {"equalizer": "mmse"},
    "`ep`": {"equalizer": "ep"},
    "`zf`": {"equalizer": "zf"},
    "`one-tap --waveform ofdm`": {"equalizer": "one-tap", "waveform": "ofdm"},
}


def time_a_frame(settings: dict, draws: int) -> float:
    """Seconds inside the equalizer block, in full batches."""
    link = Link(hold=2048, frames=2048 * min(draws, 20), **settings)
    status = link.graph.run("inline")
    return status.of(link.equalizer).load * status.seconds / link.settings.frames


def matched_filter_bound(draws: int) -> float:
    """Its paths have distinct delays, so each symbol arrives with their summed power."""
    link = Link()
    powers = [np.sum(np.abs(link.fading.draw(number).gains) ** 2) for number in range(draws)]
    return dsp.Qam().ber(np.array(powers) / link.noise_var).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=5000)
    parser.add_argument("--only", default="", help="a word of the rows to run")
    arguments = parser.parse_args()
    draws = arguments.draws
    print("| Receiver | BER | Predicted | µs a frame |\n|---|---|---|---|")
    for name, settings in RECEIVERS.items():
        if arguments.only not in name:
            continue
        result = Link(hold=FRAMES_A_DRAW, frames=FRAMES_A_DRAW * draws, **settings).run("inline")
        if result.interrupted:
            raise SystemExit("stopped")
        cells = f"{result.ber:.2e} | {result.predicted_ber:.2e}"
        print(f"| {name} | {cells} | {1e6 * time_a_frame(settings, draws):.0f} |", flush=True)
    print(f"| Matched-filter bound | | {matched_filter_bound(draws):.2e} | |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
