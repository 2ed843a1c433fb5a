"""Keeps the modules of earlier releases importable after they have moved."""

import importlib
import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType

#: Each old module and the one that holds its names now, without the package's name.
MOVED = {
    "blocks.assembly": "blocks.air.assembly",
    "blocks.ber_sink": "blocks.modem.ber_sink",
    "blocks.bit_source": "blocks.modem.bit_source",
    "blocks.burst_ber_sink": "blocks.air.burst_ber_sink",
    "blocks.burst_builder": "blocks.air.burst_builder",
    "blocks.bursts": "blocks.air.bursts",
    "blocks.carrier_offset": "blocks.channel.carrier_offset",
    "blocks.channel_emulator": "blocks.channel.emulator",
    "blocks.channel_estimator": "blocks.air.channel_estimator",
    "blocks.clipper": "blocks.channel.clipper",
    "blocks.clock_offset": "blocks.channel.clock_offset",
    "blocks.controller": "blocks.modem.controller",
    "blocks.demapper": "blocks.modem.demapper",
    "blocks.demodulator": "blocks.modem.demodulator",
    "blocks.equalizer": "blocks.modem.equalizer",
    "blocks.erasure_filler": "blocks.air.erasure_filler",
    "blocks.fading": "blocks.channel.fading",
    "blocks.file_sink": "blocks.air.file_sink",
    "blocks.file_source": "blocks.air.file_source",
    "blocks.guard_remover": "blocks.air.guard_remover",
    "blocks.impairment": "blocks.channel.impairment",
    "blocks.modulator": "blocks.modem.modulator",
    "blocks.path_controller": "blocks.air.path_controller",
    "blocks.phase_noise": "blocks.channel.phase_noise",
    "blocks.pulse_shaper": "blocks.air.pulse_shaper",
    "blocks.qam_mapper": "blocks.modem.mapper",
    "blocks.synchronizer": "blocks.air.synchronizer",
    "blocks.timing_offset": "blocks.channel.timing_offset",
    "channels.cells": "channels.files.cells",
    "channels.columns": "channels.files.columns",
    "channels.table": "channels.files.table",
    "channels.text": "channels.files.text",
    "dsp.air.acquisition": "dsp.air.receiver.acquisition",
    "dsp.air.backlog": "dsp.air.receiver.backlog",
    "dsp.air.code": "dsp.codes.convolutional",
    "dsp.air.conditioning": "dsp.air.receiver.conditioning",
    "dsp.air.detection": "dsp.air.receiver.detection",
    "dsp.air.estimation": "dsp.air.receiver.estimation",
    "dsp.air.lead_reader": "dsp.air.receiver.lead_reader",
    "dsp.air.ledger": "dsp.air.receiver.ledger",
    "dsp.air.path_fit": "dsp.air.receiver.path_fit",
    "dsp.air.rehearsal": "dsp.air.receiver.rehearsal",
    "dsp.air.timing": "dsp.air.receiver.timing",
    "dsp.banded": "dsp.solver.kernels",
    "dsp.checks": "checks",
    "dsp.costs": "dsp.tuning.costs",
    "dsp.diagonals": "dsp.solver.diagonals",
    "dsp.ep": "dsp.equalizers.ep",
    "dsp.fcda_search": "dsp.tuning.fcda_search",
    "dsp.jcps": "dsp.tuning.jcps_search",
    "dsp.lanes": "dsp.solver.lanes",
    "dsp.linear": "dsp.equalizers.linear",
    "dsp.one_tap": "dsp.equalizers.one_tap",
    "dsp.pruning": "dsp.equalizers.pruning",
    "dsp.unbiasing": "dsp.equalizers.unbiasing",
    "frontends.recordings.layout": "frontends.recordings.contents",
    "link.emulated": "link.link",
    "link.running": "link.link",
    "runtime.agent": "runtime.workers.agent",
    "runtime.align": "runtime.edges.queues",
    "runtime.borders": "runtime.planning.borders",
    "runtime.control": "runtime.workers.control",
    "runtime.crew": "runtime.workers.worker",
    "runtime.design": "runtime.planning.plan",
    "runtime.inline": "runtime.workers.inline",
    "runtime.lanes": "runtime.edges.ports",
    "runtime.launch": "runtime.launcher.launch",
    "runtime.layout": "runtime.planning.planner",
    "runtime.nursery": "runtime.launcher.forkserver",
    "runtime.placements": "runtime.launcher.placements",
    "runtime.plan": "runtime.planning.plan",
    "runtime.protocol": "runtime.edges.protocol",
    "runtime.running": "runtime.launcher.running",
    "runtime.stage": "runtime.workers.stage",
    "runtime.supervisor": "runtime.launcher.supervisor",
    "runtime.tcp": "runtime.edges.tcp",
    "runtime.transport": "runtime.edges.transport",
    "runtime.wire": "runtime.edges.wire",
    "runtime.wiring": "runtime.planning.wiring",
    "runtime.worker": "runtime.workers.worker",
    "sweep.cluster": "sweep.pools.cluster",
    "sweep.local": "sweep.pools.local",
    "sweep.worker": "sweep.pools.worker",
}


def _new_name(old: str) -> str | None:
    package, _, rest = old.partition(".")
    return f"{package}.{MOVED[rest]}" if package == __package__ and rest in MOVED else None


class _Importer:
    """Answers the import of an old module with the new one itself."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if _new_name(name) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(str(_new_name(module.__name__)))


def install() -> None:
    """From now on `import` knows the old paths."""
    sys.meta_path.append(_Importer())


def as_attributes(package: str) -> Callable[[str], ModuleType]:
    """A `__getattr__` for `package`, whose old modules were there without being imported."""

    def find(name: str) -> ModuleType:
        if not _new_name(f"{package}.{name}"):
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return importlib.import_module(f"{package}.{name}")

    return find
