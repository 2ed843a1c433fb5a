"""Keeps the modules of earlier releases importable after they have moved."""

import importlib
import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType

#: Each module, and the earlier modules whose names it holds now, without the package's name.
_FORMERLY = {
    "air.acquisition.acquirer": "dsp.air.acquisition dsp.air.receiver.acquisition",
    "air.acquisition.blind.acquirer": "dsp.air.search.seeker",
    "air.acquisition.blind.band_and_symbol_rate": "dsp.air.search.cycles dsp.air.search.survey",
    "air.acquisition.blind.band_search": "dsp.air.search.audit dsp.air.search.scanner",
    "air.acquisition.blind.classification": "dsp.air.search.impression",
    "air.acquisition.blind.down_converter": "dsp.air.search.converter",
    "air.acquisition.blind.hypothesis": "dsp.air.search.spot",
    "air.acquisition.blind.preamble_search": "dsp.air.search.trial",
    "air.acquisition.conditioning": "dsp.air.conditioning dsp.air.receiver.conditioning",
    "air.acquisition.preamble_receiver": "dsp.air.detection dsp.air.lead_reader "
    "dsp.air.receiver.detection dsp.air.receiver.lead_reader",
    "air.acquisition.sample_buffer": "dsp.air.backlog dsp.air.receiver.backlog "
    "dsp.air.search.history",
    "air.acquisition.timing": "dsp.air.receiver.framing dsp.air.receiver.timing dsp.air.timing",
    "air.estimation.delay_profile": "dsp.air.receiver.delay_profile",
    "air.estimation.estimator": "dsp.air.estimation dsp.air.receiver.estimation",
    "air.estimation.fading_fit": "dsp.air.receiver.fading_fit",
    "air.estimation.path_fit": "dsp.air.path_fit dsp.air.receiver.path_fit",
    "air.estimation.tuning": "dsp.air.receiver.choices",
    "air.estimation.turbo": "dsp.air.rounds",
    "air.format.burst": "dsp.air.burst",
    "air.format.burst_code": "dsp.air.burst_code",
    "air.format.codewords": "dsp.air.words",
    "air.format.header": "dsp.air.header",
    "air.format.layout": "dsp.air.layout",
    "air.format.preamble": "dsp.air.lead",
    "air.format.pulse": "dsp.air.pulse",
    "air.format.sequences": "dsp.air.sequences",
    "air.layout_sizing": "dsp.air.sizing",
    "air.transport.depacketizers": "blocks.air.assembly blocks.air.deliveries blocks.assembly",
    "air.transport.loss_counter": "dsp.air.ledger dsp.air.receiver.ledger",
    "air.transport.packets": "dsp.air.groups dsp.air.packets",
    "air.transport.payload_io": "blocks.air.endpoints blocks.air.inlets blocks.air.outlets",
    "air.transport.stream_erasure_code": "dsp.air.generations",
    "air.transport.stream_segmentation": "dsp.air.fragments",
    "air.warm_up": "dsp.air.receiver.rehearsal dsp.air.rehearsal",
    "blocks.air.blind_synchronizer": "blocks.air.finder",
    "blocks.air.burst_ber_sink": "blocks.burst_ber_sink",
    "blocks.air.burst_builder": "blocks.burst_builder",
    "blocks.air.burst_coding": "blocks.air.burst_decoder blocks.air.burst_encoder",
    "blocks.air.burst_grouping": "blocks.air.bursts blocks.bursts",
    "blocks.air.channel_estimator": "blocks.air.guard_remover blocks.channel_estimator "
    "blocks.guard_remover",
    "blocks.air.controllers": "blocks.air.path_controller blocks.air.width_controller "
    "blocks.path_controller",
    "blocks.air.erasure_filler": "blocks.erasure_filler",
    "blocks.air.file_sink": "blocks.file_sink",
    "blocks.air.file_source": "blocks.file_source",
    "blocks.air.pulse_shaper": "blocks.pulse_shaper",
    "blocks.air.synchronizer": "blocks.synchronizer",
    "blocks.channel.emulator": "blocks.channel_emulator",
    "blocks.channel.fading": "blocks.fading channels.many",
    "blocks.channel.impairments": "blocks.carrier_offset blocks.channel.carrier_offset "
    "blocks.channel.clipper blocks.channel.clock_offset blocks.channel.impairment "
    "blocks.channel.phase_noise blocks.channel.timing_offset blocks.clipper blocks.clock_offset "
    "blocks.impairment blocks.phase_noise blocks.timing_offset",
    "blocks.modem.ber_sink": "blocks.ber_sink",
    "blocks.modem.bit_source": "blocks.bit_source",
    "blocks.modem.coding": "blocks.modem.decoder blocks.modem.encoder",
    "blocks.modem.compile_hints": "blocks.modem.outlook",
    "blocks.modem.controller": "blocks.controller",
    "blocks.modem.equalizer": "blocks.equalizer",
    "blocks.modem.mapping": "blocks.demapper blocks.modem.demapper blocks.modem.mapper "
    "blocks.qam_mapper",
    "blocks.modem.modulation": "blocks.demodulator blocks.modem.demodulator blocks.modem.modulator "
    "blocks.modulator",
    "blocks.stamps": "blocks.mixed_stamps",
    "channels.base": "channels.units",
    "channels.catalog": "channels.ntn_3tap channels.tapped",
    "channels.factory": "channels.recipe",
    "channels.fading_bounds": "channels.bound",
    "channels.files.column_values": "channels.files.values",
    "channels.files.headings": "channels.columns channels.files.columns",
    "channels.files.response_reader": "channels.files.arrays",
    "channels.files.table": "channels.table",
    "channels.files.table_cells": "channels.cells channels.files.cells",
    "channels.files.table_readers": "channels.files.profile_reader channels.files.reader",
    "channels.files.text": "channels.text",
    "channels.from_file": "channels.file",
    "channels.importance_sampling": "channels.deep_fades",
    "channels.replay.recording": "channels.replay.shapes",
    "channels.replay.tone_fit": "channels.replay.stretches channels.replay.tones",
    "channels.standard_profiles": "channels.profiles",
    "channels.user_models": "channels.given",
    "checks": "dsp.checks",
    "cli.rx": "cli.rx_summary",
    "cli.summary": "cli.display",
    "dsp.codes.convolutional": "dsp.air.code",
    "dsp.codes.ldpc.code": "dsp.codes.ldpc.encoder",
    "dsp.equalizers.banded": "dsp.equalizers.lc_bmmse dsp.equalizers.mmse dsp.equalizers.zf",
    "dsp.equalizers.ep": "dsp.ep",
    "dsp.equalizers.grouping": "dsp.equalizers.mixed",
    "dsp.equalizers.linear": "dsp.linear",
    "dsp.equalizers.one_tap": "dsp.one_tap",
    "dsp.equalizers.pruning": "dsp.pruning",
    "dsp.equalizers.turbo": "dsp.equalizers.priors dsp.turbo",
    "dsp.equalizers.unbiasing": "dsp.unbiasing",
    "dsp.jit.source_digest": "dsp.jit.sources",
    "dsp.mapping.awgn_performance": "dsp.ber_table dsp.capacity",
    "dsp.mapping.catalog": "dsp.constellations",
    "dsp.mapping.constellation": "dsp.constellation",
    "dsp.mapping.demapper_kernels": "dsp.slicing",
    "dsp.mapping.qam": "dsp.qam",
    "dsp.mapping.soft_demapper": "dsp.beliefs",
    "dsp.propagation.impairments": "dsp.impairments",
    "dsp.propagation.paths": "dsp.mixed_paths dsp.paths",
    "dsp.propagation.random_streams": "dsp.draws",
    "dsp.solver.cholesky": "dsp.solver.factor",
    "dsp.solver.diagonals": "dsp.diagonals dsp.solver.entries",
    "dsp.solver.kernels": "dsp.banded",
    "dsp.solver.lanes": "dsp.lanes",
    "dsp.solver.path_tones": "dsp.rays",
    "dsp.solver.selected_inversion": "dsp.solver.inverse",
    "dsp.solver.split_complex": "dsp.tuning.planes",
    "dsp.tuning.ber_cost": "dsp.costs dsp.tuning.costs",
    "dsp.tuning.catalog": "dsp.tuning.bemani dsp.tuning.fixed",
    "dsp.tuning.fast_ber_cost": "dsp.tuning.quick_costs",
    "dsp.tuning.fast_fcda": "dsp.tuning.quick_fcda",
    "dsp.tuning.fast_jcps": "dsp.tuning.quick_jcps",
    "dsp.tuning.fcda_search": "dsp.fcda_search",
    "dsp.tuning.jcps_search": "dsp.jcps",
    "dsp.tuning.search_cholesky": "dsp.tuning.ring",
    "dsp.tuning.search_controllers": "dsp.tuning.fcda dsp.tuning.hs_jcps dsp.tuning.searching",
    "frontends.batcher": "frontends.gatherer",
    "frontends.datatype": "frontends.clipping frontends.recordings.datatype",
    "frontends.gnuradio.endpoint": "frontends.gnuradio.connection",
    "frontends.gnuradio.message": "frontends.gnuradio.pmt",
    "frontends.gnuradio.source": "frontends.gnuradio.clock",
    "frontends.pipe": "frontends.pipes.naming frontends.pipes.sink frontends.pipes.source",
    "frontends.recordings.encoder": "frontends.recordings.passband",
    "frontends.recordings.file_formats": "frontends.recordings.bare frontends.recordings.guessing "
    "frontends.recordings.headers",
    "frontends.recordings.file_names": "frontends.recordings.files frontends.recordings.names",
    "frontends.recordings.loader": "frontends.recordings.reading",
    "frontends.recordings.sample_layout": "frontends.recordings.contents "
    "frontends.recordings.layout",
    "frontends.recordings.sink": "frontends.recordings.metadata",
    "frontends.soapy.configuration": "frontends.soapy.settings frontends.soapy.tuner",
    "frontends.soapy.radio": "frontends.soapy.pace",
    "frontends.write_timeout": "frontends.patience",
    "link.emulated.burst_modem": "link.estimated",
    "link.emulated.configuration_warnings": "link.doubts",
    "link.emulated.csi": "link.noise",
    "link.emulated.link": "link.link link.running",
    "link.emulated.live_settings": "link.knobs",
    "link.emulated.nmse": "link.nmse",
    "link.emulated.parts": "link.roles",
    "link.emulated.results": "link.results",
    "link.emulated.settings": "link.settings",
    "link.emulated.user_blocks": "link.edits",
    "link.emulated.worst_case": "link.hardest",
    "link.radio.diagnosis": "link.delivery link.diagnosis",
    "link.radio.feedback": "link.feedback",
    "link.radio.receiver": "link.ending link.received link.receiver",
    "link.radio.transmitter": "link.transmitter",
    "parts.pickling": "parts.sending",
    "runtime.block": "blocks.changes",
    "runtime.edges.ports": "runtime.align runtime.edges.queues runtime.lanes",
    "runtime.edges.protocol": "runtime.protocol",
    "runtime.edges.tcp": "runtime.tcp",
    "runtime.edges.transport": "runtime.edges.venue runtime.transport",
    "runtime.edges.wire": "runtime.wire",
    "runtime.frames": "runtime.mixed",
    "runtime.launcher.fork_or_spawn": "runtime.launcher.forkserver runtime.launcher.spawner "
    "runtime.nursery",
    "runtime.launcher.placements": "runtime.placements",
    "runtime.launcher.process_supervision": "runtime.launcher.keeping",
    "runtime.launcher.running": "runtime.launch runtime.launcher.launch runtime.running",
    "runtime.launcher.supervisor": "runtime.supervisor",
    "runtime.network": "runtime.external runtime.keys",
    "runtime.planning.plan": "runtime.design runtime.plan",
    "runtime.planning.planner": "runtime.borders runtime.layout runtime.planning.borders",
    "runtime.planning.wiring": "runtime.wiring",
    "runtime.status": "runtime.waits",
    "runtime.user_warnings": "runtime.notices",
    "runtime.workers.agent": "runtime.agent",
    "runtime.workers.control": "runtime.control",
    "runtime.workers.inline": "runtime.inline",
    "runtime.workers.stage": "runtime.stage",
    "runtime.workers.worker": "runtime.crew runtime.worker",
    "scope.document": "scope.readout",
    "scope.receiver_page": "scope.radio.document scope.radio.plots scope.radio.readout "
    "scope.radio.watch",
    "sweep.count_records": "sweep.counts",
    "sweep.dispatch": "sweep.progress",
    "sweep.parameter_grid": "sweep.grid",
    "sweep.point_accumulator": "sweep.tally",
    "sweep.point_plan": "sweep.case",
    "sweep.pools.cluster": "sweep.cluster",
    "sweep.pools.local": "sweep.local sweep.pools.cores sweep.pools.worker sweep.worker",
    "sweep.result_notes": "sweep.remarks",
    "sweep.results": "sweep.tables",
    "sweep.runner": "sweep.bounds",
    "sweep.store": "sweep.lock",
}
MOVED = {old: new for new, olds in _FORMERLY.items() for old in olds.split()}
#: Likewise for packages. Each gets a stand-in with the new package's public names, because
#: importing an old submodule binds its name in the parent, where it could hide a new one.
MOVED_PACKAGES = {
    "dsp.air": "air",
    "dsp.air.receiver": "air.acquisition",
    "dsp.air.search": "air.acquisition.blind",
    "frontends.pipes": "frontends.pipe",
    "scope.radio": "scope.receiver_page",
}


def _new_name(old: str) -> str | None:
    package, _, rest = old.partition(".")
    new = MOVED.get(rest) or MOVED_PACKAGES.get(rest)
    return f"{package}.{new}" if package == __package__ and new else None


class _Importer:
    """Answers the import of an old module with the new one."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not _new_name(name):
            return None
        is_package = name.partition(".")[2] in MOVED_PACKAGES
        return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        new = importlib.import_module(str(_new_name(module.__name__)))
        if hasattr(module, "__path__"):
            public = {name: getattr(new, name) for name in getattr(new, "__all__", [])}
            vars(module).update(
                public, __all__=list(public), __getattr__=as_attributes(module.__name__)
            )
        else:
            sys.modules[module.__name__] = new


def install() -> None:
    """Make the old paths importable."""
    # First, or a folder that an upgrade left behind would be imported as an empty package.
    sys.meta_path.insert(0, _Importer())


def as_attributes(package: str) -> Callable[[str], ModuleType]:
    """A `__getattr__` that finds the old submodules of `package` without an import."""

    def find(name: str) -> ModuleType:
        if not _new_name(f"{package}.{name}"):
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return importlib.import_module(f"{package}.{name}")

    return find
