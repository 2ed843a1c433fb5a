"""The names that a program can use, as plain values: exports, attributes, flags and keys."""

import contextlib
import dataclasses
import hashlib
import importlib
import inspect
import io
import json
import pkgutil
import tempfile
from pathlib import Path

import click

import afdm_blocks
from afdm_blocks import blocks, channels, cli, dsp
from afdm_blocks.link import Link, Receiver, Transmitter

PACKAGES = [
    "blocks",
    "channels",
    "dsp",
    "dsp.air",
    "frontends",
    "link",
    "plots",
    "runtime",
    "scope",
    "sweep",
    "testing",
]
#: The manual names these modules, which have no `__all__`.
MODULES = ["kinds", "blocks.stamps"]
COMMANDS = ["link", "tune", "sweep", "tx", "rx", "keys"]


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
    ours = [each for each in cls.__mro__ if _is_ours(each)]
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
    # A base class of ours that is not exported may be renamed or dropped.
    public = {export.split(":")[1] for export in found}
    for export, each in found.items():
        if "bases" in each:
            module, name = export.split(":")
            bases = getattr(importlib.import_module(module), name).__mro__[1:]
            each["bases"] = [b.__name__ for b in bases if b.__name__ in public or not _is_ours(b)]
    return found


def _is_ours(cls):
    return cls.__module__.startswith("afdm_blocks")


def modules():
    """Every module's path, the private ones too."""
    found = pkgutil.walk_packages(afdm_blocks.__path__, "afdm_blocks.")
    return [each.name for each in found if each.name != "afdm_blocks.__main__"]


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


def _links():
    """Links of each kind, and the objects that they hold."""
    found = {}
    for name, settings in {
        "Link": {},
        "Link, coded": {"code": "1/2"},
        "Link, turbo": {"code": "2/3", "turbo": 2, "equalizer": "mmse"},
        "Link, estimated": {"csi": "estimated"},
        "Link, estimated, turbo": {"csi": "estimated", "code": "2/3", "turbo": 2},
    }.items():
        link = found[name] = Link(**settings)
        for part in ("controller", "fading", "equalizer", "sink"):
            found[f"{name}.{part}"] = getattr(link, part)
        found[f"{name}.controller.tuner"] = link.controller.tuner
    air = found["Link, estimated"].air
    found["Link, coded.air"] = found["Link, estimated, turbo"].air
    return found | {"Link.air": air, "Link.air.chain": air.chain}


def _objects():
    with tempfile.TemporaryDirectory() as folder:
        path, layout = Path(folder, "air.cf32"), dsp.air.Layout()
        path.write_bytes(bytes(8))
        receiver = Receiver(path)
        return _links() | {
            "Transmitter": Transmitter(Path(folder, "new.cf32")),
            "Transmitter, coded": Transmitter(Path(folder, "new.cf32"), path, code="2/3"),
            "Receiver": receiver,
            "Receiver.chain": receiver.chain,
            "Fading": blocks.Fading("awgn", 0),
            "Controller": blocks.Controller(),
            "ClockOffset": blocks.ClockOffset(1),
            "TimingOffset": blocks.TimingOffset(1),
            "FileSource": blocks.FileSource(path, layout),
            "StreamSource": blocks.StreamSource("-", layout),
            "Encoder": blocks.Encoder("1/2", 512),
            "Decoder": blocks.Decoder("1/2", 512),
            "Fixed": channels.model("awgn"),
            "Profile": channels.Profile([0, 2], [0, -3], unit="samples"),
            "Replay": channels.Replay([[[1, 0.5j]]]),
            "Paths": dsp.Paths([1], [0], [0]),
            "Qam": dsp.Qam(16),
            "Waveform": layout.waveform(3),
        }


def attributes():
    """For each object, its public attributes: a number's value, or else its exported classes."""
    return {
        key: {name: _attribute(each, name) for name in dir(each) if not name.startswith("_")}
        for key, each in _objects().items()
    }


def _attribute(owner, name):
    value = getattr(owner, name)
    if isinstance(value, int | float):
        return value
    exported = {*blocks.__all__, *channels.__all__, *dsp.__all__, *dsp.air.__all__}
    return {each.__name__: True for each in type(value).__mro__ if each.__name__ in exported}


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
