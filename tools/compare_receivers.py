"""The tables of receivers: BER beside time per frame, on the same realizations of `ntn-3tap`.

python tools/compare_receivers.py               # about ten minutes
python tools/compare_receivers.py --draws 100   # a rough look
python tools/compare_receivers.py --times       # the times alone, in a minute or two
"""

import argparse

import numpy as np
from threadpoolctl import threadpool_limits

from afdm_blocks import dsp
from afdm_blocks.link import Link

FRAMES_A_DRAW = 16
#: By the number of subcarriers.
RECEIVERS = {
    256: {
        "`lc-bmmse`": {},
        "`lc-bmmse --pruning band`": {"pruning": "band"},
        "`mmse`": {"equalizer": "mmse"},
        "`ep`": {"equalizer": "ep"},
        "`zf`": {"equalizer": "zf"},
        "`one-tap --waveform ofdm`": {"equalizer": "one-tap", "waveform": "ofdm"},
        "`mp`": {"equalizer": "mp"},
        "`mrc`": {"equalizer": "mrc"},
    },
    16: {f"`{name}`": {"equalizer": name} for name in ("mmse", "mrc", "mp", "ep", "ml")},
}
#: These work frame by frame, for a time that depends on the draw: more draws, and shorter ones.
ITERATING = ("mp", "mrc", "ml")


def time_a_frame(settings: dict, draws: int) -> float:
    """Seconds inside the equalizer block, in full batches where those matter."""
    hold, most = (32, 100) if settings.get("equalizer") in ITERATING else (2048, 20)
    link = Link(hold=hold, frames=hold * min(draws, most), **settings)
    status = link.graph.run("inline")
    return status.of(link.equalizer).load * status.seconds / link.settings.frames


def rates(settings: dict, draws: int) -> str:
    result = Link(hold=FRAMES_A_DRAW, frames=FRAMES_A_DRAW * draws, **settings).run("inline")
    if result.interrupted:
        raise SystemExit("stopped")
    predicted = "" if result.predicted_ber is None else f"{result.predicted_ber:.2e}"
    return f"{result.ber:.2e} | {predicted}"


def matched_filter_bound(n: int, draws: int) -> float:
    """Its paths have distinct delays, so each symbol arrives with their summed power."""
    link = Link(subcarriers=n, equalizer="mmse")
    powers = [np.sum(np.abs(link.fading.draw(number).gains) ** 2) for number in range(draws)]
    return dsp.Qam().ber(np.array(powers) / link.noise_var).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=5000)
    parser.add_argument("--only", default="", help="a word of the rows to run")
    parser.add_argument("--times", action="store_true", help="leave the error rates out")
    arguments = parser.parse_args()
    draws = arguments.draws
    for n, receivers in RECEIVERS.items():
        print(f"| Receiver, N = {n} | BER | Predicted | µs a frame |\n|---|---|---|---|")
        for name, own in receivers.items():
            if arguments.only not in name:
                continue
            settings = {"subcarriers": n, **own}
            cells = "|" if arguments.times else rates(settings, draws)
            print(f"| {name} | {cells} | {1e6 * time_a_frame(settings, draws):.0f} |", flush=True)
        print(f"| Matched-filter bound | | {matched_filter_bound(n, draws):.2e} | |\n")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
