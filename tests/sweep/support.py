"""What the sweeps' tests share."""

import numpy as np
from scipy import special

#: A link that is quick to run, and a sweep of it whose points stop in both ways.
SMALL = {"subcarriers": 32, "equalizer": "mmse", "c1_index": 2, "hold": 2}
STUDY = {**SMALL, "ebn0": "-2,12", "max_frames": 600, "precision": 0.15}

CHANNEL = "delay,doppler,gain_re,gain_im\n0,0.11,0.8,0\n1,-0.2,0,0.5\n3,0.27,-0.3,0.1\n"


def awgn_ber(ebn0):
    return special.ndtr(-np.sqrt(2 * 10 ** (ebn0 / 10)))


def rayleigh_ber(ebn0, branches=1):
    """4-QAM over that many equal Rayleigh branches, combined ideally."""
    snr = 10 ** (ebn0 / 10) / branches
    return special.betainc(branches, branches, (1 - np.sqrt(snr / (1 + snr))) / 2)


def share_holding(points, truth):
    return np.mean([point.ci_low <= truth <= point.ci_high for point in points])
