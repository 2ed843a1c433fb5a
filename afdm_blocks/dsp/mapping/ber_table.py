"""The predicted BER from error variances, by table look-up: ten times as fast as the formula."""

from functools import lru_cache

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.dsp.mapping.constellation import Constellation

#: A float32 SINR's bits, without this many low ones, index the table: 128 entries per octave.
_FINE = 16


def mean_ber(constellation: Constellation, variances: Array) -> Array:
    """The mean of `constellation.ber(1 / variances)` over each row, to five digits.

    Rows may end in NaN, as `Estimate.measured` does.
    """
    if np.isnan(variances[:, -1]).any():
        counts, means = (~np.isnan(variances)).sum(axis=1), np.empty(len(variances))
        for count in np.unique(counts):
            means[counts == count] = mean_ber(constellation, variances[counts == count, :count])
        return means
    logs, slopes = _table(constellation)
    bits = (1 / np.clip(variances, 1e-30, 1e30).astype(np.float32, copy=False)).view(np.int32)
    places = (bits >> _FINE).astype(np.intp)
    each = slopes.take(places, mode="clip")
    each *= bits & (2**_FINE - 1)
    each += logs.take(places, mode="clip")
    return np.asarray(np.exp(each, out=each).mean(axis=1))


@lru_cache(maxsize=8)
def _table(constellation: Constellation) -> tuple[Array, Array]:
    """ln BER, which is nearly linear in the SINR, and its change for each step of the last bit."""
    last = np.float32(2e30).view(np.int32)
    sinrs = np.arange(0, last, 2**_FINE, dtype=np.int32).view(np.float32)
    with np.errstate(divide="ignore"):
        logs = np.maximum(np.log(constellation.ber(sinrs)), -1000)
    return logs[:-1], np.diff(logs) / 2**_FINE
