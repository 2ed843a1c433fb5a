"""Programs and stored files of every release keep working. Never edit a release's pins."""

import importlib
import json
import shutil
import sys
from dataclasses import asdict
from pathlib import Path

import pytest

from afdm_blocks import __version__, sweep
from afdm_blocks.link import Receiver
from tests.release import extensions, seeds, stored, surface

HERE = Path(__file__).parent
PINS = {file.parent.name: json.loads(file.read_text()) for file in sorted(HERE.glob("*/pins.json"))}
PINS["0.1.0"]["sweeps"] = {"sweep": PINS["0.1.0"]["sweep"]}
each_release = pytest.mark.parametrize("release", PINS)


def each_pin(section):
    """Parametrize a test by `release` and `pin`, over that section of each release's pins."""
    pairs = [(release, pin) for release, pins in PINS.items() for pin in pins.get(section, ())]
    names = [f"{release} {pin if isinstance(pin, str) else pin[0]}" for release, pin in pairs]
    return pytest.mark.parametrize(("release", "pin"), pairs, ids=names)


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


@each_pin("exports")
def test_an_exported_name_keeps_its_homes_arguments_and_members(release, pin):
    (package, name), old = pin.split(":"), PINS[release]["exports"][pin]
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


def test_every_module_still_imports():
    pytest.importorskip("bokeh")
    pytest.importorskip("distributed")
    assert all(importlib.import_module(name) for name in PINS["0.2.0"]["modules"])


def test_objects_keep_their_attributes():
    found = surface.attributes()
    for name, old in PINS["0.1.0"]["attributes"].items():
        assert set(old) <= set(found[name]), name
    for name, old in PINS["0.2.0"]["attributes"].items():
        assert_includes(found[name], old, name)


def assert_includes(new, old, where, tolerance=1e-9):
    """`new` has all that `old` has. It may have more keys."""
    if isinstance(old, dict):
        assert old.keys() <= new.keys(), where
        for key in old:
            assert_includes(new[key], old[key], f"{where}, {key}", tolerance)
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for pair in zip(new, old, strict=True):
            assert_includes(*pair, where, tolerance)
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=tolerance, abs=tolerance), where
    else:
        assert new == old, where


@each_release
def test_flags_keep_their_defaults_and_no_new_one_is_required(release):
    flags, old = surface.flags(), PINS[release]["flags"]
    assert {flag: flags.get(flag) for flag in old} == old
    assert not [flag for flag in flags.keys() - old.keys() if flags[flag][1]]


def test_json_keeps_its_keys_and_the_csv_its_columns():
    found = surface.json_keys()
    for pins in PINS.values():
        for name, keys in pins["json"].items():
            assert set(keys) <= set(found[name]), name
        columns = pins["json"]["sweep csv"]
        assert found["sweep csv"][: len(columns)] == columns


@each_pin("scripts")
def test_the_released_scripts_are_those_that_the_tests_run(release, pin):
    """tests/flowgraphs runs them. To change one, first keep a copy here and run that too."""
    script = HERE.parents[1] / "flowgraphs" / pin
    assert surface.script_digest(script) == PINS[release]["scripts"][pin]


@each_release
def test_a_seed_gives_the_same_bits_realizations_and_noise(release):
    pins, draws = PINS[release], seeds.draws()
    assert seeds.bits() == pins["bits"]
    assert seeds.noise() == pytest.approx(pins["noise"], abs=1e-6)
    for name, values in pins["draws"].items():
        assert draws[name] == pytest.approx(values, abs=1e-12), name


def test_each_size_of_ldpc_code_gives_the_same_codeword():
    assert seeds.codewords() == PINS["0.2.0"]["codewords"]


def assert_counts_the_same(settings, old, same_estimator=True):
    new = dict(zip(seeds.COUNTS, seeds.counts(settings), strict=True))
    # Another processor may round a decision the other way.
    counts, rates = ({"abs": 1}, 1e-3) if same_estimator else ({"rel": 0.01}, 0.03)
    for name, value in zip(seeds.COUNTS, old, strict=False):
        tolerance = counts if name.endswith("errors") else {"rel": 0 if name == "bits" else rates}
        assert new[name] == (value and pytest.approx(value, **tolerance)), name


@pytest.mark.filterwarnings("ignore:.* has no effect")
@each_pin("counts")
def test_a_link_counts_the_same(release, pin):
    # Release 0.1.0 gave the same samples to another channel estimator.
    assert_counts_the_same(*pin, release != "0.1.0" or "csi" not in pin[0])


@pytest.mark.filterwarnings("ignore")
@each_pin("extensions")
def test_a_users_part_is_handed_the_same(release, pin):
    case, old = pin
    assert_includes(json.loads(json.dumps(extensions.observe(case))), old, str(case), 2e-4)


def test_our_objects_in_a_users_part_keep_their_digests():
    """A sweep's folder knows such a part by its attributes, so renaming one loses the counts."""
    assert stored.digests() == PINS["0.2.0"]["digests"]


@pytest.fixture
def folder(release, tmp_path, monkeypatch):
    """A copy of what the release stored, as the working directory."""
    monkeypatch.chdir(shutil.copytree(HERE / release, tmp_path / release))
    return Path.cwd()


@each_pin("file counts")
def test_a_stored_channel_file_counts_the_same(folder, pin):
    assert_counts_the_same(*pin)


@each_pin("recordings")
def test_a_stored_recording_delivers_its_bytes_and_is_still_what_is_sent(folder, pin, tmp_path):
    result = Receiver(f"{pin}.sigmf-meta", "received").run("inline")
    assert result.code == stored.RECORDINGS[pin][1]
    assert Path("received").read_bytes() == stored.PAYLOAD
    stored.transmit(pin, tmp_path)
    new, old = (memoryview((f / f"{pin}.sigmf-data").read_bytes()) for f in (tmp_path, folder))
    assert new.cast("b").tolist() == pytest.approx(old.cast("b").tolist(), abs=1)


@each_pin("sweeps")
def test_a_stored_sweep_loads_whole(release, folder, pin):
    old, results = json.loads((folder / pin / "results.json").read_text()), sweep.load(pin)
    assert results.version == release != __version__
    for each, point in zip(old["points"], results.points, strict=True):
        loaded = json.loads(json.dumps(asdict(point)))
        assert all(loaded[k] == each[k] for k in each if k not in {*stored.SWEEPS[pin], "method"})
    assert (results.settings, results.files) == (old["settings"], old["files"])


@each_pin("sweeps")
def test_the_same_command_resumes_a_stored_sweep(release, folder, pin):
    if pin == "own-equalizers" and sys.implementation.cache_tag != PINS[release]["python"]:
        pytest.skip("the digest of a user's code depends on the version of Python")
    pinned = PINS[release]["sweeps"][pin]
    out = (folder / pin).rename(pinned["folder"])
    log, old = out / "counts.log", sweep.load(out)
    kept = log.read_bytes()
    again = surface.printed("sweep", *stored.sweep_flags(pin, 64))
    assert (again["out"], again["version"], log.read_bytes()) == (out.name, __version__, kept)
    assert [each["bit_errors"] for each in again["points"]] == [p.bit_errors for p in old.points]

    longer = surface.printed("sweep", *stored.sweep_flags(pin, 128))
    errors = [each["bit_errors"] for each in longer["points"]]
    assert errors == pytest.approx(pinned["errors"], abs=1)
    if pin == "sweep":
        added = [json.loads(line[9:]) for line in log.read_bytes().removeprefix(kept).splitlines()]
        # A point that fades goes on from frame 64. The file's job was cut short, and is redone.
        assert sorted(each["first"] for each in added) == [0] * 8 + [64] * 8


@pytest.mark.parametrize("release", ["0.1.0"])
def test_results_with_fields_from_a_later_version_load(folder):
    path, before = Path("sweep", "results.json"), sweep.load("sweep")
    later = json.loads(path.read_text()) | {"goodput": 1}
    later["points"] = [point | {"goodput": 1} for point in later["points"]]
    path.write_text(json.dumps(later))
    assert sweep.load("sweep") == before
