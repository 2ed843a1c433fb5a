"""The sample grid against which seconds and hertz are measured."""

from afdm_blocks.checks import real, whole


def sample_rate(n: int, spacing: float) -> float:
    """Samples a second, for `n` subcarriers that are `spacing` Hz apart."""
    return whole("n (subcarriers)", n, 1, 2**20) * real("spacing (Hz)", spacing, 1e-3, 1e10)
