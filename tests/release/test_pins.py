"""Programs and folders made with release 0.1.0 keep working. Never edit its pins."""

import importlib
import json
import shutil
from dataclasses import asdict
from pathlib import Path

import pytest

from afdm_blocks import __version__, sweep
from tests.release import surface

FOLDER = Path(__file__).with_name("0.1.0")
PINS = json.loads((FOLDER / "pins.json").read_text())


def assert_takes_the_old_calls(old, new):
    """Each argument keeps its place, kind and default, and no new one is required."""
    old, new = ([each.split(" ", 2) for each in side] for side in (old, new))
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR"):
            assert kind in [each[1] for each in new]
        else:
            (same,) = [each for each in new if each[0] == name]
            assert same[1] == kind
            assert default in (same[2], "required")
            assert kind == "KEYWORD_ONLY" or new[place] == same
    added = [each for each in new if each[0] not in [name for name, _, _ in old]]
    assert not [each for each in added if each[2] == "required" and not each[1].startswith("VAR")]


@pytest.mark.parametrize("export", PINS["exports"])
def test_an_exported_name_keeps_its_homes_arguments_and_members(export):
    (package, name), old = export.split(":"), PINS["exports"][export]
    if package.endswith("scope"):
        pytest.importorskip("bokeh")
    module = importlib.import_module(package)
    value = getattr(module, name)
    assert name in getattr(module, "__all__", [name])
    assert getattr(importlib.import_module(old["home"]), name) is value

    new = surface.describe(value)
    assert old.get("value") == new.get("value")
    assert old.get("items", []) == new.get("items", [])[: len(old.get("items", []))]
    assert set(old.get("bases", [])) <= set(new.get("bases", []))
    assert_takes_the_old_calls(old.get("arguments", []), new.get("arguments", []))
    for member, arguments in old.get("members", {}).items():
        assert member in new["members"]
        if arguments is not None:
            assert_takes_the_old_calls(arguments, new["members"][member])


def test_objects_keep_their_attributes():
    for name, found in surface.attributes().items():
        assert set(PINS["attributes"][name]) <= set(found), name


def test_flags_keep_their_defaults_and_no_new_one_is_required():
    flags = surface.flags()
    assert {flag: flags.get(flag) for flag in PINS["flags"]} == PINS["flags"]
    assert not [flag for flag in flags.keys() - PINS["flags"].keys() if flags[flag][1]]


def test_json_keeps_its_keys_and_the_csv_its_columns():
    found = surface.json_keys()
    for name, keys in PINS["json"].items():
        assert set(keys) <= set(found[name]), name
    columns = PINS["json"]["sweep csv"]
    assert found["sweep csv"][: len(columns)] == columns


@pytest.mark.parametrize("name", PINS["scripts"])
def test_the_released_scripts_are_those_that_the_tests_run(name):
    """tests/flowgraphs runs them. To change one, first keep a copy here and run that too."""
    script = FOLDER.parents[2] / "flowgraphs" / name
    assert surface.script_digest(script) == PINS["scripts"][name]


def test_a_seed_gives_the_same_bits_draws_and_noise():
    assert surface.bits() == PINS["bits"]
    assert surface.noise() == pytest.approx(PINS["noise"], abs=1e-6)
    draws = surface.draws()
    for name, values in PINS["draws"].items():
        assert draws[name] == pytest.approx(values, abs=1e-12), name


@pytest.mark.filterwarnings("ignore:hold has no effect")
@pytest.mark.parametrize(("settings", "old"), PINS["counts"], ids=str)
def test_a_link_counts_the_same(settings, old):
    bits, errors, *rates = surface.counts(settings)
    if settings.get("csi") == "estimated":  # The samples are the same, but not the estimator.
        assert (bits, errors) == (old[0], pytest.approx(old[1], rel=0.01))
        assert rates == pytest.approx(old[2:], rel=0.03)
        return
    # Another processor may round a decision the other way.
    assert (bits, errors) == (old[0], pytest.approx(old[1], abs=1))
    assert rates == pytest.approx(old[2:], rel=1e-3)


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """The release's sweep, in the folder that its command chose."""
    shutil.copy(FOLDER / "paths.csv", tmp_path)
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(FOLDER / "sweep", tmp_path / PINS["sweep"]["folder"])


def test_a_stored_sweep_loads_whole(stored):
    old, results = json.loads((stored / "results.json").read_text()), sweep.load(stored)
    assert results.version == "0.1.0" != __version__
    for each, point in zip(old["points"], results.points, strict=True):
        loaded = json.loads(json.dumps(asdict(point)))
        assert all(loaded[key] == each[key] for key in each if key not in surface.SWEEP)
    assert (results.settings, results.files) == (old["settings"], old["files"])


def test_the_same_command_resumes_a_stored_sweep(stored):
    log, old = stored / "counts.log", sweep.load(stored)
    kept = log.read_bytes()
    again = surface.printed("sweep", *surface.sweep_flags(frames=64, workers=1))
    assert (again["out"], again["version"], log.read_bytes()) == (stored.name, __version__, kept)
    assert [each["bit_errors"] for each in again["points"]] == [p.bit_errors for p in old.points]

    longer = sweep.run(**surface.SWEEP, out=stored, max_frames=128, precision=0, workers=1)
    errors = [point.bit_errors for point in longer.points]
    assert errors == pytest.approx(PINS["sweep"]["errors"], abs=1)
    added = [json.loads(line[9:]) for line in log.read_bytes().removeprefix(kept).splitlines()]
    # A point that fades goes on from frame 64. The file's job was cut short, and is done again.
    assert sorted(each["first"] for each in added) == [0] * 8 + [64] * 8


def test_results_with_fields_from_a_later_version_load(stored):
    path, before = stored / "results.json", sweep.load(stored)
    later = json.loads(path.read_text()) | {"goodput": 1}
    later["points"] = [point | {"goodput": 1} for point in later["points"]]
    path.write_text(json.dumps(later))
    assert sweep.load(stored) == before
