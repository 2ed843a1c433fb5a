"""A sweep's folder identifies a channel object by a digest of its attributes, names included."""

import pytest

from afdm_blocks import channels
from afdm_blocks.parts.fingerprint import fingerprint


@pytest.mark.parametrize(
    ("channel", "digest"),
    [
        (channels.model("awgn"), "c6d6050b14eb"),
        (channels.Profile([0, 1], [0, -3], unit="samples"), "02e6344a9973"),
        (channels.Replay([[[1, 0.5j]]]), "0957fed698a9"),
    ],
)
def test_a_channel_keeps_the_digest_that_release_0_2_0_stored(channel, digest):
    assert fingerprint(channel).digest.startswith(f"sha256:{digest}")


def test_a_delay_line_keeps_its_attributes():
    """Its digest depends on how the machine rounds the powers, so only the names are compared."""
    names = "_scattering _rays _counts _magnitudes _sectors _delays reach path_count _longest"
    assert list(vars(channels.model("ntn-3tap"))) == names.split()
