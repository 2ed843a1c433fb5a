import numpy as np
import pytest

from afdm_blocks import air, blocks
from tests.air.bursts import LAYOUT, as_received, through
from tests.machines import hold_open


@pytest.fixture
def source(tmp_path_factory):
    def make(size=7000, seed=0, repeat=1):
        path = tmp_path_factory.mktemp("sent") / "file"
        path.write_bytes(content := np.random.default_rng(seed).bytes(size))
        return blocks.FileSource(path, LAYOUT, repeat), content

    return make


@pytest.fixture
def target(tmp_path):
    (tmp_path / "copy").write_bytes(b"earlier")
    yield tmp_path / "copy"
    assert [path.name for path in tmp_path.iterdir()] == ["copy"]


def written(bursts, target):
    sink = blocks.FileSink(target)
    through(bursts, sink)
    sink.close()
    return sink.report()


@pytest.mark.parametrize("size", [0, 1, 787, 788, 789, 819, 820, 821, 1640, 7000])
def test_a_whole_file_takes_the_name(source, target, size):
    sender, content = source(size)
    report = written(as_received(sender), target)
    assert (report["file"], report["packets_lost"], report["missing"]) == ("written", 0, [])
    assert target.read_bytes() == content


def test_gaps_are_listed_and_the_earlier_file_stays(source, target):
    bursts = as_received(source()[0], {1, 2, 3})
    bursts[1].data[20, 100] ^= 1
    report = written(bursts, target)
    assert (report["file"], report["packets"], report["packets_lost"]) == ("incomplete", 5, 4)
    assert report["missing"] == [[0, 1639], [4100, 4919], [6560, 6999]]
    assert report["bytes_missing"] == 1640 + 820 + 440
    assert target.read_bytes() == b"earlier"


def test_a_repeat_fills_the_gaps(source, target):
    sender, content = source(repeat=2)
    report = written(as_received(sender, {0, 2, 3, 4, 5, 6}), target)
    assert (report["file"], report["packets_lost"]) == ("written", 6)
    assert target.read_bytes() == content


def test_another_file_is_not_mixed_in(source, target):
    (first, content), (second, _) = source(), source(seed=1)
    bursts = as_received(first, {0, 1}) + as_received(second) + as_received(first, {2, 3, 4})
    assert written(bursts, target)["bursts_ignored"] == 5
    assert target.read_bytes() == content


@pytest.mark.parametrize(("size", "state"), [(7000, "corrupt"), (2**36, "incomplete")])
def test_a_wrong_packet_with_a_true_crc_is_caught(source, target, size, state):
    sender, _ = source()
    bursts, packets = as_received(sender), air.PacketFormat(LAYOUT, sender.header.stream)
    bursts[1].data[:16] = packets.encode(air.Packet(2, size, bytes(820)), slot=2)
    assert written(bursts, target)["file"] == state
    assert target.read_bytes() == b"earlier"


def test_a_bad_target_is_refused_at_once(tmp_path):
    with pytest.raises(ValueError, match="not a regular file"):
        blocks.FileSink(tmp_path)
    with pytest.raises(ValueError, match="folder"):
        blocks.FileSink(tmp_path / "absent" / "copy")


def test_a_file_that_cannot_take_the_name_is_kept_and_named(source, tmp_path, monkeypatch):
    sender, content = source()
    (target := tmp_path / "copy").write_bytes(b"earlier")
    hold_open(monkeypatch, target)
    sink = blocks.FileSink(target)
    with pytest.raises(Exception, match=r"cannot replace .*copy \(Access is denied\)") as caught:
        through(as_received(sender), sink)
    sink.close()
    (kept,) = set(tmp_path.iterdir()) - {target}
    assert str(caught.value).endswith(f"is in {kept}")
    assert (kept.read_bytes(), target.read_bytes()) == (content, b"earlier")
