"""Writes the pins of the installed release into a new folder beside this file.

Install the release in an environment of its own, and run `python -m release.record` in `tests`.
"""

import contextlib
import json
import shutil
import sys
from pathlib import Path

import afdm_blocks

from . import extensions, seeds, stored, surface


def record(folder):
    scripts = Path(afdm_blocks.__file__).parents[1] / "flowgraphs"
    folder.mkdir()
    pins = {
        "exports": surface.exports(),
        "modules": surface.modules(),
        "attributes": surface.attributes(),
        "flags": surface.flags(),
        "json": surface.json_keys(),
        "scripts": {
            file.relative_to(scripts).as_posix(): surface.script_digest(file)
            for file in sorted(scripts.rglob("*.py"))
        },
        "bits": seeds.bits(),
        "draws": seeds.draws(),
        "noise": seeds.noise(),
        "codewords": seeds.codewords(),
        "counts": [[each, seeds.counts(each)] for each in seeds.LINKS],
        "extensions": [[each, _rounded(extensions.observe(each))] for each in extensions.cases()],
        "digests": stored.digests(),
        "python": sys.implementation.cache_tag,
        "recordings": list(stored.RECORDINGS),
    }
    with contextlib.chdir(folder):
        stored.write_inputs()
        pins["file counts"] = [[each, seeds.counts(each)] for each in stored.FILE_LINKS]
        pins["sweeps"] = {name: _sweep(name) for name in stored.SWEEPS if name != "sweep"}
    for name in stored.RECORDINGS:
        stored.transmit(name, folder)
    (folder / "pins.json").write_text(_a_line_each(pins))


def _sweep(name):
    """Store it, and give the folder that its command chose and the counts of a longer run."""
    out = Path(surface.printed("sweep", *stored.sweep_flags(name, 64))["out"])
    shutil.copytree(out, name, ignore=shutil.ignore_patterns("ber.*"))
    longer = surface.printed("sweep", *stored.sweep_flags(name, 128))
    shutil.rmtree(out)
    return {"folder": out.name, "errors": [each["bit_errors"] for each in longer["points"]]}


def _rounded(value):
    return json.loads(json.dumps(value), parse_float=lambda text: float(f"{float(text):.7g}"))


def _a_line_each(pins):
    def text(value):
        if isinstance(value, dict):
            lines = (f"  {json.dumps(key)}: {json.dumps(each)}" for key, each in value.items())
            return "{\n" + ",\n".join(lines) + "\n }"
        if isinstance(value, list) and isinstance(value[0], list):
            return "[\n" + ",\n".join(f"  {json.dumps(each)}" for each in value) + "\n ]"
        return json.dumps(value)

    return "{\n" + ",\n".join(f' "{key}": {text(each)}' for key, each in pins.items()) + "\n}\n"


if __name__ == "__main__":
    record(Path(__file__).with_name(afdm_blocks.__version__))
