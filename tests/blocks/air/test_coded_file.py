"""A coded file from `FileSource` to `FileSink`, with words that pass or fail as the test says."""

import tracemalloc

import numpy as np
import pytest

from afdm_blocks import air, blocks
from afdm_blocks.link.radio import diagnosis
from tests.air.bursts import as_received


def source_of(folder, size, **settings):
    (folder / "sent").write_bytes(np.random.default_rng(size).bytes(size))
    return blocks.FileSource(folder / "sent", air.Layout(), code="1/2", **settings)


def slots_of(source):
    return np.arange(source.header.words.within(source.header.total))


def heard(source, slots):
    """Its bursts, in which only those words are right."""
    passed = np.isin(slots_of(source), slots).reshape(-1, 2).repeat(16, axis=0)
    for burst in as_received(source):
        if (own := passed[burst.index : burst.stop]).any():
            burst.data.reshape(-1, 8 * 206)[~own[::16].reshape(-1)] ^= 1
            yield burst.with_columns(passed=own)


def delivered(folder, *passes):
    sink = blocks.FileSink(folder / "copy")
    for bursts in passes:
        for burst in bursts:
            sink.process(burst)
    sink.flush()
    sink.close()
    report = sink.report()
    is_there = (folder / "copy").exists()
    assert is_there == (report["file"] == "written") and not list(folder.glob(".*"))
    assert not is_there or (folder / "copy").read_bytes() == (folder / "sent").read_bytes()
    return report


@pytest.mark.parametrize("size", [0, 168, 169, 190, 30_000])
def test_any_packets_give_the_file_if_they_are_as_many_as_its_pieces(tmp_path, size):
    source, pieces = source_of(tmp_path, size), -(-(size + 32) // 200)
    slots = np.random.default_rng(1).permutation(slots_of(source))
    if pieces > 1:
        report = delivered(tmp_path, heard(source, slots[: pieces - 1]))
        assert (report["file"], report["packets_needed"]) == ("incomplete", 1)
        assert (report["bytes_missing"], report["missing"]) == (size, [[0, size - 1]])
        assert "1 more packet," in diagnosis.why_incomplete(report | {"cut_short": False}, "copy")
    report = delivered(tmp_path, heard(source, slots[:pieces]))
    assert (report["file"], report["packets"]) == ("written", pieces)
    assert report["packets_lost"] == len(slots) - pieces


def test_a_short_file_can_lose_any_two_bursts(tmp_path):
    source = source_of(tmp_path, 100)
    assert source.header.bursts == 3
    assert delivered(tmp_path, heard(source, [32]))["file"] == "written"


@pytest.mark.slow
def test_a_long_file_can_lose_a_fifth_in_one_run(tmp_path):
    source = source_of(tmp_path, 1_000_000)
    slots = slots_of(source)
    assert len(slots) == pytest.approx(1.3 * 5000, rel=0.002)
    assert delivered(tmp_path, heard(source, slots[len(slots) // 5 :]))["file"] == "written"


def test_a_repeat_is_all_new_repair(tmp_path):
    source = source_of(tmp_path, 20_000, repeat=3, repair=0)
    assert delivered(tmp_path, heard(source, slots_of(source)[2::3]))["file"] == "written"


def test_a_second_pass_fills_gaps_and_a_packet_counts_once(tmp_path):
    source = source_of(tmp_path, 20_000)
    late, few = slots_of(source)[60:], np.arange(50, 90)
    report = delivered(tmp_path, heard(source, late), heard(source, few))
    assert report["packets_needed"] == 101 - len(np.union1d(late, few)) > 0
    assert delivered(tmp_path, heard(source, late), heard(source, range(70)))["file"] == "written"


def test_a_wrong_packet_with_a_right_crc_fails_the_digest(tmp_path):
    source = source_of(tmp_path, 5000)
    bursts = list(heard(source, slots_of(source)))
    bursts[0].data[3, 100] ^= 1
    assert delivered(tmp_path, bursts)["file"] == "corrupt"


def test_a_file_that_changes_fails_the_run(tmp_path):
    source = source_of(tmp_path, 5000)
    (tmp_path / "sent").write_bytes(b"shorter")
    with pytest.raises(ValueError, match="changed while"):
        list(source.generate())


@pytest.mark.slow
def test_memory_does_not_grow_with_the_file(tmp_path):
    def peak(size):
        source, sink = source_of(tmp_path, size, repair=0.02), blocks.FileSink(tmp_path / "copy")
        sink.prepare()
        tracemalloc.start()
        for burst in source.generate():
            header = source.header.to_dict() | {"sequence": burst.index // 128}
            burst = burst.with_tags(header=header, burst_start=burst.index)
            sink.process(burst.with_columns(passed=np.full((len(burst), 2), burst.index > 0)))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert sink.report()["file"] == "written"
        return most

    peak(1000)
    assert peak(4 * 409_000) < peak(2 * 409_000) + 200_000
