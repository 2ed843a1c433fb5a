import pytest

from afdm_blocks import blocks
from tests.air import bursts as support


def test_errors_spoil_their_packet_alone():
    frames, sink = support.at("bits"), blocks.BurstBerSink()
    frames.data[20, :3] ^= 1
    support.through([frames], sink)
    assert sink.report() == {
        "packets": 1,
        "packets_lost": 1,
        "frames": 27,
        "frames_lost": 0,
        "bits": 27 * 418,
        "bit_errors": 3,
        "ber": 3 / (27 * 418),
        "ber_heard": 3 / (27 * 418),
        "code": None,
        "waveforms": {
            "afdm": {"bursts": 1, "packets": 1, "packets_lost": 1}
            | {"bits": 27 * 418, "bit_errors": 3, "ber": 3 / (27 * 418)}
        },
    }


def test_a_file_gets_no_ber():
    bursts = support.as_received(blocks.FileSource(__file__, support.LAYOUT))
    with pytest.raises(ValueError, match="carry a file"):
        blocks.BurstBerSink().process(bursts[0])
