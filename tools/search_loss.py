"""What the controller's short cuts cost: the mean BER of its choices against the exact searches'.

Both choices for a draw are judged in double precision, on every stream of up to 32 frames of its
hold. It fails if the means differ by over 1 %. Settings of the link are given as JSON:

    python tools/search_loss.py --draws 500 '{"ebn0": 25, "waveform": "ofdm"}'
"""

import argparse
import json
import sys
import time

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.link import Link

FRAMES = 32


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("settings", nargs="?", type=json.loads, default={}, help="Hold: 32.")
    parser.add_argument("--draws", type=int, default=500)
    arguments = parser.parse_args()
    link = Link(**{"hold": 32} | arguments.settings)
    link.controller.prepare()
    tuner, n, prefix = link.controller.tuner, link.fading.n, link.fading.prefix
    rng = np.random.default_rng(0)
    rates, seconds, same = np.zeros(2), np.zeros(2), 0
    for number in range(arguments.draws):
        paths, tunings = link.fading.draw(number), []
        for exact in (False, True):
            began = time.thread_time()
            tunings.append(tuner.tune(paths, link.noise_var, n, prefix, link.hold, exact=exact))
            seconds[int(exact)] += time.thread_time() - began
        frames = rng.choice(link.hold, min(link.hold, FRAMES), replace=False)
        given = (paths.at_frames(frames, n, prefix), link.noise_var)
        found = {
            each: dsp.predicted_ber(each.waveform, *given, each.widths, qam=tuner.qam)
            for each in set(tunings)
        }
        rates += [found[each] for each in tunings]
        same += len(found) == 1
    for name, rate, each in zip(("controller", "exact"), rates, seconds, strict=True):
        print(f"{name}: BER {rate / arguments.draws:.4e}, {each / arguments.draws * 1e3:.3g} ms")
    loss = rates[0] / rates[1] - 1 if rates[0] != rates[1] else 0.0
    print(f"{loss:+.2%}, with the same choice on {same} of {arguments.draws} draws")
    return int(abs(loss) > 0.01)


if __name__ == "__main__":
    sys.exit(main())
