"""What a program can see of the package, as plain values.

`python tests/release/surface.py`, run with a release installed, writes that release's pins.
"""

import contextlib
import dataclasses
import hashlib
import importlib
import inspect
import io
import json
import tempfile
from pathlib import Path

import click
import numpy as np

import afdm_blocks
from afdm_blocks import blocks, channels, cli, dsp, sweep
from afdm_blocks.link import Link, Receiver, Transmitter
from afdm_blocks.runtime import Frames

PACKAGES = [
    "blocks",
    "channels",
    "dsp",
    "dsp.air",
    "frontends",
    "link",
    "runtime",
    "scope",
    "sweep",
]
#: The manual names these modules, which have no `__all__`.
MODULES = ["kinds", "blocks.stamps"]
COMMANDS = ["link", "tune", "sweep", "tx", "rx", "keys"]

SMALL = {"subcarriers": 64, "frames": 96, "hold": 32, "ebn0": 6, "seed": 5}
LINKS = [
    {},
    {"controller": "fcda"},
    {"c1_index": 2},
    {"widths": [2, 3, 1]},
    {"pruning": "band", "band": 10},
    {"equalizer": "mmse", "qam": 64},
    {"equalizer": "mmse", "controller": "hs-jcps", "band": 12},
    {"equalizer": "ep", "qam": 16, "rounds": 3},
    {"equalizer": "zf", "waveform": "ocdm"},
    {"equalizer": "one-tap", "waveform": "ofdm"},
    {"waveform": "ofdm"},
    {"waveform": "otfs", "qam": 256},
    {"channel": "awgn", "ebn0": 2, "doppler_offset": 4000, "delay_offset": 2},
    {"channel": "tdl-d", "sinusoids": 2, "delay_spread": 1e-7},
    {"channel": "eva", "equalizer": "mmse", "gains": "fixed", "max_doppler": 900},
    {"equalizer": "mmse", "clip": 3, "phase_noise": 50, "clock_offset": 20, "carrier_offset": 5},
    {"equalizer": "mmse", "timing_offset": 0.2, "first": 64},
    {"csi": "estimated", "equalizer": "mmse", "subcarriers": 128, "ebn0": 10},
    {"csi": "estimated", "equalizer": "ep", "subcarriers": 128, "ebn0": 10, "clip": 6},
]

#: The sweep in the folder beside the pins. It was capped at 64 frames.
SWEEP = {
    "ebn0": "2,8",
    "subcarriers": 32,
    "hold": 2,
    "waveform": "afdm,ofdm",
    "equalizer": "lc-bmmse,mmse",
    "channel": "ntn-3tap,paths.csv",
    "c1_index": 1,
}
PATHS = "delay,doppler,gain_re,gain_im\n0,0.11,0.8,0\n1,-0.2,0,0.5\n3,0.27,-0.3,0.1\n"


def arguments(function):
    """Name, kind and default of each. A default that is no plain value stands as its type."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # An exception that keeps the constructor of a built-in one.
        return []
    return [f"{each.name} {each.kind.name} {_default(each.default)}" for each in parameters]


def _default(value):
    if value is inspect.Parameter.empty:
        return "required"
    plain = isinstance(value, int | float | str | tuple | None) or dataclasses.is_dataclass(value)
    return repr(value) if plain else type(value).__name__


def members(cls):
    """The arguments of each public method, and None for any other public member."""
    ours = [each for each in cls.__mro__ if each.__module__.startswith("afdm_blocks")]
    names = {name for each in ours for name in (*vars(each), *inspect.get_annotations(each))}
    found = {name: getattr(cls, name, None) for name in sorted(names) if not name.startswith("_")}
    return {name: arguments(v) if callable(v) else None for name, v in found.items()}


def describe(value):
    if isinstance(value, type):
        bases = [each.__name__ for each in value.__mro__[1:]]
        return {"arguments": arguments(value), "members": members(value), "bases": bases}
    if callable(value):
        return {"arguments": arguments(value)}
    return {"items": list(value)} if isinstance(value, tuple) else {"value": repr(value)}


def script_digest(file):
    """Of all that follows its docstring."""
    return hashlib.sha256(file.read_bytes().split(b'"""', 2)[2]).hexdigest()


def exports():
    found = {}
    for place in PACKAGES + MODULES:
        module = importlib.import_module(f"afdm_blocks.{place}")
        for name in getattr(module, "__all__", None) or _defined_in(module):
            value = getattr(module, name)
            found[f"{module.__name__}:{name}"] = {"home": _home(module, name), **describe(value)}
    return found


def _defined_in(module):
    public = (name for name in vars(module) if not name.startswith("_"))
    return [name for name in public if name.isupper() or _home(module, name) == module.__name__]


def _home(module, name):
    """The module that defines it. For a constant, that is the one which it is imported from."""
    value = getattr(module, name)
    if inspect.isclass(value) or inspect.isfunction(value):
        return value.__module__
    lines = inspect.getsource(module).splitlines()
    imports = (line.split() for line in lines if line.startswith("from "))
    return next((w[1] for w in imports if name in (each.strip(",") for each in w)), module.__name__)


def attributes():
    """Those that objects get in their constructors."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "air.cf32")
        path.write_bytes(bytes(8))
        air = Link(csi="estimated")
        objects = {
            "Link": Link(),
            "Link, estimated": air,
            "Link.air": air.air,
            "Transmitter": Transmitter(Path(folder, "new.cf32")),
            "Receiver": Receiver(path),
            "Fading": blocks.Fading("awgn", 0),
            "Controller": blocks.Controller(),
            "ClockOffset": blocks.ClockOffset(1),
            "TimingOffset": blocks.TimingOffset(1),
            "FileSource": blocks.FileSource(path, dsp.air.Layout()),
            "Fixed": channels.model("awgn"),
        }
    return {key: [n for n in dir(each) if not n.startswith("_")] for key, each in objects.items()}


def flags():
    found = {}
    for name in COMMANDS:
        command = importlib.import_module(f"afdm_blocks.cli.{name}").command
        context = click.Context(command, resilient_parsing=True)
        command.parse_args(context, [])
        for each in command.params:
            for flag in each.opts:
                default = context.params[each.name]
                found[f"{name} {flag}"] = [repr(default), each.required, each.nargs]
    return found


def printed(*args):
    """What a command prints with --json."""
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        cli.main([*map(str, args), "--json"])
    return json.loads(out.getvalue())


def json_keys():
    inline = "--placement=inline"
    with tempfile.TemporaryDirectory() as folder:
        air = Path(folder, "air.cf32")
        results = {
            "link": printed("link", "--frames=2", "--c1-index=1", inline),
            "tune": printed("tune", "--subcarriers=32"),
            "tx": printed("tx", "--frames=16", "--to", air, inline),
            "rx": printed("rx", "--from", air, inline),
            "sweep": printed(
                "sweep", "--channel=awgn", "--ebn0=0", "--frames=2", "--workers=1", "--out", folder
            ),
        }
        point = results["sweep"]["points"][0]
        results |= {"sweep point": point, "sweep settings": point["settings"]}
        results["sweep csv"] = Path(folder, "results.csv").read_text().split()[0].split(",")
    return {name: list(each) for name, each in results.items()}


def bits():
    batches = blocks.BitSource(100, 70, seed=9, first=30).generate()
    return hashlib.sha256(b"".join(each.data.tobytes() for each in batches)).hexdigest()


def draws():
    """For each channel: the first three paths of two draws."""
    found = {}
    for name in channels.NAMES:
        fading = blocks.Fading(name, 0, seed=9, sinusoids=2)
        each = [fading.draw(number) for number in (0, 1000)]
        parts = [v[:3] for p in each for v in (p.gains.real, p.gains.imag, p.delays, p.dopplers)]
        found[name] = np.concatenate(parts).tolist()
    return found


def noise():
    state = next(blocks.Fading("awgn", 0.5, n=8, first=31).generate())[:2]
    silence = Frames(31, np.zeros((2, 8), np.complex64))
    return blocks.ChannelEmulator(9).process(silence, state).data.view("f4").ravel().tolist()


def counts(settings):
    result = Link(**SMALL | settings).run("inline")
    return [result.bits, result.bit_errors, result.predicted_ber, result.evm]


def sweep_flags(**more):
    return [f"--{name.replace('_', '-')}={value}" for name, value in (SWEEP | more).items()]


def record(folder):
    scripts = Path(afdm_blocks.__file__).parents[1] / "flowgraphs"
    pins = {
        "exports": exports(),
        "attributes": attributes(),
        "flags": flags(),
        "json": json_keys(),
        "scripts": {
            file.relative_to(scripts).as_posix(): script_digest(file)
            for file in sorted(scripts.rglob("*.py"))
        },
        "bits": bits(),
        "draws": draws(),
        "noise": noise(),
        "counts": [[each, counts(each)] for each in LINKS],
    }
    folder.mkdir()
    with contextlib.chdir(folder):
        Path("paths.csv").write_text(PATHS)
        out = Path(printed("sweep", *sweep_flags(frames=64, workers=1))["out"])
        for picture in out.glob("ber.*"):
            picture.unlink()
        out.rename("sweep")
        longer = sweep.run(**SWEEP, max_frames=128, precision=0, workers=1)
    pins["sweep"] = {"folder": out.name, "errors": [point.bit_errors for point in longer.points]}
    (folder / "pins.json").write_text(_a_line_each(pins))


def _a_line_each(pins):
    def text(value):
        if not isinstance(value, dict):
            return json.dumps(value)
        lines = (f"  {json.dumps(key)}: {json.dumps(each)}" for key, each in value.items())
        return "{\n" + ",\n".join(lines) + "\n }"

    return "{\n" + ",\n".join(f' "{key}": {text(each)}' for key, each in pins.items()) + "\n}\n"


if __name__ == "__main__":
    record(Path(__file__).with_name(afdm_blocks.__version__))
