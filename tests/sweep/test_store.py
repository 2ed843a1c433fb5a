import csv
import json
import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from afdm_blocks import sweep
from afdm_blocks.sweep import plot, store
from afdm_blocks.sweep.point_accumulator import Tally
from tests.sweep.support import CHANNEL, SMALL

BASE = {**SMALL, "ebn0": [0, 6], "max_frames": 150, "workers": 1}


@pytest.fixture
def jobs(monkeypatch):
    """The records that are added. The plot is left out, as it takes longer than they do."""
    seen, add = [], Tally.add
    monkeypatch.setattr(
        Tally, "add", lambda tally, counts: seen.append(counts) or add(tally, counts)
    )
    monkeypatch.setattr(plot, "pictures", lambda results, formats, *_: [b""] * len(formats))
    return seen


def test_a_finished_sweep_measures_no_new_frames(tmp_path, jobs):
    first = sweep.run(out=tmp_path, **BASE)
    jobs.clear()
    again = sweep.run(out=tmp_path, batch=7, **BASE)
    assert (again.points, jobs) == (first.points, [])
    assert sweep.load(tmp_path) == again
    sweep.run(out=tmp_path, semi_analytic=True, **BASE)
    assert not jobs


@pytest.mark.parametrize(
    ("more", "new_jobs"),
    [
        ({"ebn0": [3, 6]}, 3),
        ({"equalizer": "mmse,zf"}, 6),
        ({"max_frames": 256}, 4),
        ({"max_frames": 100}, 2),
    ],
)
def test_adding_to_a_sweep_gives_what_a_fresh_one_does(more, new_jobs, tmp_path, jobs):
    sweep.run(out=tmp_path, **BASE)
    jobs.clear()
    added = sweep.run(out=tmp_path, **BASE | more)
    assert len(jobs) == new_jobs
    assert added.points == sweep.run(**BASE | more).points


def test_adding_precision(tmp_path, jobs):
    common = BASE | {"ebn0": 0, "max_frames": 2000, "out": tmp_path}
    (rough,) = sweep.run(precision=0.3, **common).points
    (fine,) = sweep.run(precision=0.1, **common).points
    assert rough.stop == fine.stop == "precision"
    assert fine.frames > rough.frames
    assert sum(job.frames for job in jobs) == fine.frames
    assert sweep.run(precision=0.3, **common).points == [rough]


def test_a_half_written_or_damaged_record_is_done_again(tmp_path, jobs, caplog):
    first = sweep.run(out=tmp_path, **BASE)
    log = tmp_path / store.RECORDS
    whole = log.read_bytes()
    log.write_bytes(whole.replace(b'"errors":[', b'"errors":[9', 1)[:-20])
    for expected in (2, 0):
        jobs.clear()
        assert sweep.run(out=tmp_path, **BASE).points == first.points
        assert len(jobs) == expected
    assert "1 damaged line" in caplog.text


def test_other_settings_are_refused_and_change_nothing(tmp_path, jobs):
    sweep.run(out=tmp_path, **BASE)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for name, value in {"seed": 1, "equalizer": "zf", "speed": "3,30", "hold": 4}.items():
        with pytest.raises(ValueError, match=f"holds a sweep with {name}"):
            sweep.run(out=tmp_path, **BASE | {name: value})
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


@pytest.mark.filterwarnings("ignore:.* has no effect here")
def test_a_channel_file_is_known_by_its_contents(tmp_path, jobs):
    file, out = tmp_path / "a.csv", tmp_path / "out"
    file.write_text(CHANNEL)
    assert sweep.run(out=out, channel=file, **BASE).files == {str(file): CHANNEL}
    jobs.clear()
    file = file.rename(tmp_path / "b.csv")
    sweep.run(out=out, channel=file, **BASE)
    assert not jobs
    file.write_text(CHANNEL.replace("0.8", "0.7"))
    with pytest.raises(ValueError, match="channel from a file with SHA-256"):
        sweep.run(out=out, channel=file, **BASE)


def test_a_second_sweep_in_the_folder_is_refused_while_the_first_runs(tmp_path, jobs):
    def intrude(_):
        with pytest.raises(ValueError, match="another sweep is running"):
            sweep.run(out=tmp_path, **BASE)

    assert sweep.run(out=tmp_path, progress=intrude, **BASE).points == sweep.run(**BASE).points


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("results.csv", "mine", "without a sweep.json"),
        ("sweep.json", '{"format": 2}', "has format 2"),
        ("sweep.json", '{"format": 1}', "damaged"),
        ("sweep.json", "{", "damaged"),
    ],
)
def test_folders_that_cannot_be_used(name, content, words, tmp_path):
    (tmp_path / name).write_text(content)
    with pytest.raises(ValueError, match=words):
        sweep.run(out=tmp_path, **BASE)
    with pytest.raises(ValueError, match="cannot use"):
        sweep.run(out=tmp_path / name, **BASE)
    assert (tmp_path / name).read_text() == content


def test_a_folder_of_format_1_opens(tmp_path, jobs):
    folder = shutil.copytree(Path(__file__).with_name("format1"), tmp_path / "old")
    old = sweep.load(folder)
    resumed = sweep.run(out=folder, **BASE)
    assert not jobs
    stored = json.loads((Path(__file__).with_name("format1") / "results.json").read_text())
    expected = [(each["frames"], each["bit_errors"]) for each in stored["points"]]
    assert all(errors > 0 for _, errors in expected)
    for results in (old, resumed):
        assert [(point.frames, point.bit_errors) for point in results.points] == expected


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:hold has no effect")
def test_users_text_stays_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["=SUM(1,2).csv", r"_$\frac{$.csv"]
    for number, name in enumerate(names):
        Path(name).write_text(CHANNEL.replace("0.8", f"0.8{number}"))
    results = sweep.run(out="out", channel=names, **BASE)
    with Path("out/results.csv").open(newline="") as table:
        rows = list(csv.DictReader(table))
    assert [row["channel"] for row in rows[::2]] == [f"'{names[0]}", names[1]]
    assert [float(row["ber"]) for row in rows] == [point.ber for point in results.points]
    assert Path("out/ber.pdf").read_bytes().startswith(b"%PDF")

    ax = Figure().add_subplot()
    results.plot(ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [*names, "predicted"]
    results.plot(ax := Figure().add_subplot(), "channel")
    ax.figure.savefig("by-channel.png")
