import hashlib

import pytest

from afdm_blocks import air, blocks
from tests.air.bursts import LAYOUT
from tests.blocks import jig


def test_the_packets_hold_the_file_and_its_digest_each_time(tmp_path):
    content = bytes(range(256)) * 7
    (tmp_path / "a").write_bytes(content)
    source = blocks.FileSource(tmp_path / "a", LAYOUT, repeat=2)
    rows = jig.joined(list(source.generate())).reshape(-1, 16, 418)
    packets = air.PacketFormat(LAYOUT, source.header.stream)
    payloads = [packets.decode(bits, slot).payload for slot, bits in enumerate(rows)]
    assert b"".join(payloads) == 2 * (content + hashlib.sha256(content).digest())
    assert source.header.total == 16 * len(rows) == 96


def test_a_file_that_changes_fails_the_run(tmp_path):
    (tmp_path / "a").write_bytes(b"before")
    source = blocks.FileSource(tmp_path / "a", LAYOUT)
    (tmp_path / "a").write_bytes(b"later")
    with pytest.raises(ValueError, match="changed while"):
        list(source.generate())


def test_only_a_readable_regular_file_is_taken(tmp_path):
    with pytest.raises(ValueError, match="regular file"):
        blocks.FileSource(tmp_path, LAYOUT)
    with pytest.raises(ValueError, match="No such file"):
        blocks.FileSource(tmp_path / "absent", LAYOUT)
