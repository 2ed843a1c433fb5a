"""Channel files: a table with a row for each path."""

import os

import numpy as np

from afdm_blocks.dsp.paths import Paths


def read_paths(file: str | os.PathLike[str], *, n: int = 256, spacing: float = 15e3) -> Paths:
    """The paths of a CSV file with the columns delay, doppler, gain_re and gain_im."""
    try:
        table = np.atleast_1d(np.genfromtxt(os.fspath(file), delimiter=",", names=True))
    except OSError:
        raise ValueError(f"cannot read the channel file {file}") from None
    return Paths(table["gain_re"] + 1j * table["gain_im"], table["delay"], table["doppler"])
