"""Raw and SigMF recordings, with the sigmf library as the second opinion."""

import json
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from afdm_blocks.frontends import RecordingSink, RecordingSource
from afdm_blocks.frontends.recordings.sample_layout import SampleLayout
from afdm_blocks.link import Transmitter
from afdm_blocks.runtime import Frames
from tests.blocks.jig import joined
from tests.frontends.support import noise, read, split, started, write

WIDE = ("f64", "f32", "i32", "u32", "i16", "u16")
DATATYPES = ["ci8", "cu8", *(f"c{code}_{order}" for code in WIDE for order in ("le", "be"))]
NAMES = ["a.cf32", "a.sigmf-meta", "a.sigmf"]
TOLD = {"sample_rate": 7.68e6, "air": {"n": 256, "c2": 1 / 3, "pilot": [1, None]}}


def foreign(folder, data, captures=(), **fields):
    """A pair as another program might write it."""
    fields = {"datatype": "cf32_le", "version": "0.0.2"} | fields
    document = {
        "global": {f"core:{key}": value for key, value in fields.items()} | {"lab:rig": 3},
        "captures": [{f"core:{key}": value for key, value in c.items()} for c in captures],
    }
    (folder / "f.sigmf-data").write_bytes(data)
    (folder / "f.sigmf-meta").write_text(json.dumps(document))
    return folder / "f.sigmf-meta"


def cut(path, count):
    path.write_bytes(path.read_bytes()[:-count])


@pytest.mark.parametrize("datatype", DATATYPES)
def test_the_library_reads_each_datatype_as_we_do(tmp_path, datatype):
    samples, path = noise(1000), tmp_path / "a.sigmf-meta"
    write(RecordingSink(path, datatype=datatype), split(samples, 300))
    ours = joined(read(RecordingSource(path)))
    np.testing.assert_allclose(ours, sigmf.fromfile(path).read_samples(), atol=2e-7)
    step = 2**-7 if "8" in datatype else 2**-15 if "16" in datatype else 1e-7
    np.testing.assert_allclose(ours, samples, atol=0.71 * step)


@pytest.mark.parametrize(
    ("name", "stored"),
    [
        ("a.cf32", np.array([0.5, -1], "<f4")),
        ("a.cs16", np.array([16384, -32768], "<i2")),
        ("a.cs8", np.array([64, -128], "i1")),
        ("a.CU8", np.array([192, 0], "u1")),
    ],
)
def test_a_raw_file_is_bare_samples(tmp_path, name, stored):
    stored.tofile(tmp_path / name)
    (batch,) = read(RecordingSource(tmp_path / name, sample_rate=1e6))
    assert (list(batch.data), batch.tags) == ([0.5 - 1j], {"sample_rate": 1e6})
    write(RecordingSink(tmp_path / f"b{name}"), [batch])
    assert (tmp_path / f"b{name}").read_bytes() == stored.tobytes()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", NAMES)
def test_tags_and_losses_come_back_and_the_validator_agrees(tmp_path, name):
    samples, later = noise(400), TOLD | {"air": {"n": 64}}
    batches = [
        Frames(0, samples[:100], TOLD),
        Frames(150, samples[100:200], TOLD),
        Frames(250, samples[200:300], TOLD | {"discontinuity": True}),
        Frames(350, samples[300:], later),
    ]
    write(RecordingSink(tmp_path / name), batches)
    source = RecordingSource(tmp_path / name, sample_rate=1.0)
    assert (source.air, source.sample_rate, source.length) == (TOLD["air"], 7.68e6, 400)
    got = read(source)
    assert [(b.index, b.tags) for b in got] == [(b.index, b.tags) for b in batches]
    np.testing.assert_array_equal(joined(got), samples)

    theirs = tmp_path / name.replace(".cf32", ".cf32.sigmf-meta")
    sigmf.validate.main((str(theirs),))
    np.testing.assert_array_equal(sigmf.fromfile(theirs).read_samples(), samples)
    assert not list(tmp_path.glob("*.part"))


@pytest.mark.parametrize("name", ["a.sigmf", "a.sigmf.gz", "a.sigmf.xz", "a.sigmf.zip"])
def test_the_librarys_archives_are_read_unless_cut(tmp_path, name):
    sigmf.fromarray(noise(20_000)).tofile(tmp_path / name)
    np.testing.assert_array_equal(joined(read(RecordingSource(tmp_path / name))), noise(20_000))
    cut(tmp_path / name, 50_000)
    with pytest.raises(ValueError, match="truncated"):
        RecordingSource(tmp_path / name)


def test_offsets_headers_trailers_gaps_and_channels(tmp_path):
    both = np.stack([noise(30, seed=1), noise(30)], axis=1)
    data = b"head!" + both[:10].tobytes() + b"mid" + both[10:].tobytes() + b"tail"
    captures = [
        {"sample_start": 1000, "header_bytes": 5, "global_index": 5000},
        {"sample_start": 1010, "header_bytes": 3, "global_index": 5017},
    ]
    path = foreign(tmp_path, data, captures, offset=1000, trailing_bytes=4, num_channels=2)
    got = read(RecordingSource(path, channel=1))
    assert [(batch.index, len(batch)) for batch in got] == [(0, 10), (17, 20)]
    np.testing.assert_array_equal(joined(got), noise(30))
    assert len(joined(read(RecordingSource(path, samples=12)))) == 12


@pytest.mark.parametrize("name", NAMES)
def test_memory_does_not_grow_with_size(tmp_path, name):
    samples = noise(2**16)
    tracemalloc.start()
    try:
        write(RecordingSink(tmp_path / name), (Frames(i << 16, samples) for i in range(64)))
        with started(RecordingSource(tmp_path / name)) as source:
            assert sum(map(len, source.generate())) == 2**22
        assert tracemalloc.get_traced_memory()[1] < 8e6
    finally:
        tracemalloc.stop()
        for path in tmp_path.iterdir():
            path.unlink()


@pytest.mark.parametrize(("missing", "cause"), [(3, "99 of 100"), (80, "90 of 100")])
@pytest.mark.parametrize("name", ["a.cf32", "a.sigmf-data"])
def test_our_truncated_recording_is_refused_or_read_in_part(tmp_path, name, missing, cause):
    write(RecordingSink(tmp_path / name), split(noise(100), 100))
    cut(tmp_path / name, missing)
    with pytest.raises(ValueError, match=f"truncated.*{cause}.*partial=1"):
        RecordingSource(tmp_path / name)
    got = joined(read(RecordingSource(tmp_path / name, partial=True)))
    np.testing.assert_array_equal(got, noise(100)[: int(cause[:2])])


def test_a_checksum_reveals_a_cut_between_samples(tmp_path):
    sigmf.fromarray(noise(100)).tofile(tmp_path / "a")
    cut(tmp_path / "a.sigmf-data", 80)
    with pytest.raises(ValueError, match=r"sha512.*truncated"):
        read(RecordingSource(tmp_path / "a.sigmf-meta"))


@pytest.mark.parametrize(
    ("data", "fields", "cause"),
    [
        (bytes(16), {"datatype": "complex"}, "not a SigMF datatype"),
        (b"", {}, "no samples"),
        (bytes(16), {"num_channels": -1}, "core:num_channels"),
        (bytes(16), {"captures": [{"header_bytes": "some"}]}, "core:header_bytes"),
    ],
)
def test_a_bad_recording_is_named(tmp_path, data, fields, cause):
    with pytest.raises(ValueError, match=f"f.sigmf-meta: .*{cause}"):
        RecordingSource(foreign(tmp_path, data, **fields))


@pytest.mark.filterwarnings("ignore:Data source ends", "error:.*f.sigmf")
@pytest.mark.parametrize(
    ("fields", "rest"),
    [
        ({"datatype": "ci16"}, {}),
        ({"datatype": "cf32"}, {}),
        ({"datatype": "ci8_le"}, {}),
        ({"datatype": "ri16_le"}, {}),
        ({"datatype": "rf32_be"}, {}),
        ({"datatype": "ru8"}, {}),
        ({}, {"annotations": [{"core:sample_start": 90, "core:sample_count": 10**6}]}),
        ({}, {"annotations": [{"core:sample_start": -4.5}]}),
        ({"offset": 5000}, {}),
        ({"offset": 5000}, {"captures": [{"core:sample_start": 0}]}),
        ({}, {"captures": [{"core:sample_start": 50}, {"core:sample_start": 0}]}),
        ({}, {"captures": [{"core:sample_start": 0, "core:global_index": None, "afdm:air": 1}]}),
        ({"extensions": {"antenna": "optional"}, "sample_rate": "2e6", "sha512": None}, {}),
        ({"extensions": [{"name": "antenna", "version": "1.0.0", "optional": True}]}, {}),
    ],
    ids=str,
)
def test_what_the_library_reads_is_read_alike(tmp_path, fields, rest):
    data = noise(100).view("f4").astype(">f4" if "_be" in str(fields) else "<f4").tobytes()
    path = foreign(tmp_path, data, **fields)
    path.write_text(json.dumps(json.loads(path.read_text()) | rest))
    theirs = sigmf.fromfile(path, skip_checksum=True).read_samples()
    assert len(theirs) >= 100
    for name in (path, tmp_path / "f"):
        np.testing.assert_allclose(joined(read(RecordingSource(name))), theirs, atol=2e-7)


@pytest.mark.parametrize(
    ("spare", "fields", "problem"),
    [
        (b"x", {}, "middle of a sample"),
        (b"", {"sample_rate": "fast"}, "core:sample_rate is ignored"),
        (b"", {"dataset": "../other"}, "other is missing"),
        (b"", {"captures": [{"sample_start": 0}, {"sample_start": 90}]}, "before its last capture"),
        (b"", {"extensions": [{"name": "packed", "optional": False}]}, "extension 'packed'"),
    ],
)
def test_a_slip_in_the_metadata_warns_and_keeps_the_samples(tmp_path, spare, fields, problem):
    (tmp_path / "other").write_bytes(bytes(80))
    (folder := tmp_path / "inner").mkdir()
    with pytest.warns(UserWarning, match=problem) as caught:
        got = read(RecordingSource(foreign(folder, noise(10).tobytes() + spare, **fields)))
    assert len(caught) == 1
    np.testing.assert_array_equal(joined(got), noise(10))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_metadata_in_any_encoding_describes_a_file_of_any_name(tmp_path, encoding):
    fields = {"core:datatype": "cf32_be", "core:dataset": "a.bin", "core:author": "Zoë"}
    document = {"global": fields, "captures": {"core:frequency": 915e6}}
    document["captures"]["afdm:air"] = {"version": "1", "oversampling": 4.0}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(document, ensure_ascii=False), encoding)
    noise(10).astype(">c8").tofile(tmp_path / "a.bin")
    for name in ("a.bin", "a.sigmf-meta"):
        source = RecordingSource(tmp_path / name)
        assert source.frequency == 915e6
        assert repr(source.air) == "{'version': 1, 'oversampling': 4}"
        np.testing.assert_array_equal(joined(read(source)), noise(10))


def test_a_pair_may_be_in_capitals(tmp_path):
    foreign(tmp_path, bytes(16))
    for path in list(tmp_path.iterdir()):
        assert path.rename(path.with_name(path.name.upper())).exists()
    assert [RecordingSource(path).length for path in tmp_path.iterdir()] == [2, 2]


def test_every_capture_has_the_transmitters_settings(tmp_path):
    write(RecordingSink(tmp_path / "a.sigmf"), [Frames(i, noise(5), TOLD) for i in (0, 9, 20)])
    captures = sigmf.fromfile(tmp_path / "a.sigmf").get_captures()
    assert [capture["afdm:air"] for capture in captures] == [TOLD["air"]] * 3


def test_the_extensions_page_has_its_version_and_every_key_that_is_written(tmp_path):
    page = (Path(__file__).parents[3] / "docs/reference/afdm.sigmf-ext.md").read_text("utf-8")
    tags = {"air": {"version": 1}, "discontinuity": True}
    write(RecordingSink(tmp_path / "a.sigmf-meta"), [Frames(0, noise(9), tags)])
    document = json.loads((tmp_path / "a.sigmf-meta").read_text())
    keys = [key for key in document["global"] | document["captures"][0] if key.startswith("afdm:")]
    assert len(keys) == 4 and all(f"`{key}`" in page for key in keys)
    assert f"version {document['global']['core:extensions'][0]['version']}" in page


def test_metadata_that_does_not_fit_is_named(tmp_path):
    path, meta = tmp_path / "a.cf32", tmp_path / "a.cf32.sigmf-meta"
    write(RecordingSink(path), split(noise(10), 10))
    noise(20).tofile(path)
    with pytest.raises(ValueError, match="written for 10"):
        RecordingSource(path)
    meta.write_text(meta.read_text().replace('"afdm:version": 1', '"afdm:version": 2'))
    with pytest.raises(ValueError, match="version 2"):
        RecordingSource(path)
    cut(meta, 20)
    with pytest.raises(ValueError, match="truncated or not JSON"):
        RecordingSource(path)


ODD = st.integers(0, 40) | st.sampled_from([-1, 2**70, 1.5, "x", None, [], {}, True])
GLOBALS = ["core:offset", "core:num_channels", "core:trailing_bytes", "afdm:samples"]
CAPTURES = ["core:sample_start", "core:header_bytes", "core:global_index", "afdm:air"]


@given(
    st.dictionaries(st.sampled_from(GLOBALS), ODD, max_size=2),
    st.lists(st.dictionaries(st.sampled_from(CAPTURES), ODD, max_size=2), max_size=3) | ODD,
)
def test_any_metadata_gives_a_layout_within_the_file_or_a_value_error(fields, captures):
    document = {"global": {"core:datatype": "ci8"} | fields, "captures": captures}
    try:
        contents = SampleLayout(document, 100, partial=False)
    except ValueError:
        return
    assert all(segment.samples >= 0 for segment in contents.segments)
    assert sum(s.samples for s in contents.segments) >= contents.samples
    assert (
        sum(s.header_bytes for s in contents.segments) + contents.samples * contents.stride <= 100
    )


@pytest.mark.parametrize("datatype", ["ci16_le", "cu8", "ci32_le", "cu32_be"])
def test_clipped_samples_are_counted_and_do_not_wrap(tmp_path, datatype):
    samples, path = np.array([1 - 1j, 3 - 3j, 0.5 + 2j, np.nan], np.complex64), tmp_path / "a.sigmf"
    assert write(RecordingSink(path, datatype=datatype), split(samples, 4))["clipped"] == 3
    got = joined(read(RecordingSource(path)))
    np.testing.assert_allclose(got, [1 - 1j, 1 - 1j, 0.5 + 1j, 0], atol=0.01)


@pytest.mark.parametrize("name", NAMES)
def test_an_earlier_recording_is_replaced_only_when_told_and_by_a_whole_run(tmp_path, name):
    path = tmp_path / name
    with started(RecordingSink(path)) as failing:
        failing.process(Frames(0, noise(10)))
    with pytest.raises(ValueError, match=r"exists.*overwrite=1"):
        RecordingSink(path)
    with started(RecordingSink(path, overwrite=True)) as failing:
        failing.process(Frames(0, noise(20)))
    write(RecordingSink(path, overwrite=True), [])
    assert RecordingSource(path).length == 10
    write(RecordingSink(path, overwrite=True), split(noise(30), 30))
    assert RecordingSource(path).length == 30


def test_a_file_that_appears_during_the_run_is_kept(tmp_path):
    with started(RecordingSink(tmp_path / "a.cf32")) as sink:
        sink.process(Frames(0, noise(10)))
        (tmp_path / "a.cf32").write_text("mine")
        with pytest.raises(FileExistsError, match=r"samples are in .*\.part"):
            sink.flush()
    assert (tmp_path / "a.cf32").read_text() == "mine"
    assert next(tmp_path.glob("*.part")).read_bytes() == noise(10).tobytes()


@pytest.mark.parametrize(
    ("tags", "cause"), [({"sample_rate": 1e6}, "rate changed"), ({"air": {"x": b""}}, "JSON")]
)
def test_tags_that_cannot_be_stored_end_a_valid_recording(tmp_path, tags, cause):
    batches = [Frames(0, noise(5), TOLD), Frames(5, noise(5), tags)]
    with pytest.raises(ValueError, match=cause):
        write(RecordingSink(tmp_path / "a.cf32"), batches)
    assert RecordingSource(tmp_path / "a.cf32").length == 5


def test_only_writing_sigmf_needs_the_library(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sigmf", None)
    with pytest.raises(ValueError, match=r'pip install "\.\[sigmf\]"'):
        RecordingSink(tmp_path / "a.sigmf")
    assert RecordingSource(foreign(tmp_path, bytes(16))).length == 2
    write(RecordingSink(tmp_path / "a.cs16"), split(noise(5), 5, **TOLD))
    assert read(RecordingSource(tmp_path / "a.cs16"))[0].tags == TOLD


def test_a_passband_has_room_for_the_stated_bandwidth_and_no_more(tmp_path):
    address = f"{tmp_path}/a.wav?carrier=1500"
    Transmitter(address, bandwidth=2700, frames=4).run("inline")
    with pytest.raises(ValueError, match="the signal is 3,100 Hz wide, and 3,000 Hz fit"):
        Transmitter(f"{tmp_path}/b.wav?carrier=1500", bandwidth=3100, frames=4)
