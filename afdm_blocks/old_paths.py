"""Keeps the modules of earlier releases importable after they have moved."""

import importlib
import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType

#: Each old module and the one that holds its names now, without the package's name.
MOVED = {
    "blocks.air.assembly": "air.transport.file_reassembly",
    "blocks.air.bursts": "blocks.air.burst_grouping",
    "blocks.air.deliveries": "air.transport.depacketizers",
    "blocks.air.endpoints": "air.transport.payload_io",
    "blocks.air.finder": "blocks.air.blind_synchronizer",
    "blocks.air.inlets": "air.transport.payload_io",
    "blocks.air.outlets": "air.transport.payload_io",
    "blocks.assembly": "air.transport.file_reassembly",
    "blocks.ber_sink": "blocks.modem.ber_sink",
    "blocks.bit_source": "blocks.modem.bit_source",
    "blocks.burst_ber_sink": "blocks.air.burst_ber_sink",
    "blocks.burst_builder": "blocks.air.burst_builder",
    "blocks.bursts": "blocks.air.burst_grouping",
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
    "blocks.mixed_stamps": "blocks.stamps",
    "blocks.modem.outlook": "blocks.modem.compile_hints",
    "blocks.modulator": "blocks.modem.modulator",
    "blocks.path_controller": "blocks.air.path_controller",
    "blocks.phase_noise": "blocks.channel.phase_noise",
    "blocks.pulse_shaper": "blocks.air.pulse_shaper",
    "blocks.qam_mapper": "blocks.modem.mapper",
    "blocks.synchronizer": "blocks.air.synchronizer",
    "blocks.timing_offset": "blocks.channel.timing_offset",
    "channels.bound": "channels.fading_bounds",
    "channels.cells": "channels.files.table_cells",
    "channels.columns": "channels.files.headings",
    "channels.deep_fades": "channels.importance_sampling",
    "channels.file": "channels.from_file",
    "channels.files.arrays": "channels.files.response_reader",
    "channels.files.cells": "channels.files.table_cells",
    "channels.files.columns": "channels.files.headings",
    "channels.files.reader": "channels.files.path_reader",
    "channels.files.values": "channels.files.column_values",
    "channels.given": "channels.user_models",
    "channels.many": "channels.realizations",
    "channels.ntn_3tap": "channels.built_in",
    "channels.profiles": "channels.standard_profiles",
    "channels.recipe": "channels.factory",
    "channels.replay.shapes": "channels.replay.response_arrays",
    "channels.replay.stretches": "channels.replay.segmentation",
    "channels.replay.tones": "channels.replay.tone_fit",
    "channels.table": "channels.files.table",
    "channels.tapped": "channels.built_in",
    "channels.text": "channels.files.text",
    "dsp.air.acquisition": "air.acquisition.acquirer",
    "dsp.air.backlog": "air.acquisition.sample_buffer",
    "dsp.air.burst": "air.format.burst",
    "dsp.air.burst_code": "air.format.burst_code",
    "dsp.air.code": "dsp.codes.convolutional",
    "dsp.air.conditioning": "air.acquisition.conditioning",
    "dsp.air.detection": "air.acquisition.preamble_detector",
    "dsp.air.estimation": "air.estimation.estimator",
    "dsp.air.fragments": "air.transport.stream_segmentation",
    "dsp.air.generations": "air.transport.stream_erasure_code",
    "dsp.air.groups": "air.transport.file_packetizer",
    "dsp.air.header": "air.format.header",
    "dsp.air.layout": "air.format.layout",
    "dsp.air.lead": "air.format.preamble",
    "dsp.air.lead_reader": "air.acquisition.preamble_reader",
    "dsp.air.ledger": "air.transport.loss_counter",
    "dsp.air.packets": "air.transport.packets",
    "dsp.air.path_fit": "air.estimation.path_fit",
    "dsp.air.pulse": "air.format.pulse",
    "dsp.air.receiver.acquisition": "air.acquisition.acquirer",
    "dsp.air.receiver.backlog": "air.acquisition.sample_buffer",
    "dsp.air.receiver.choices": "air.estimation.tuning",
    "dsp.air.receiver.conditioning": "air.acquisition.conditioning",
    "dsp.air.receiver.delay_profile": "air.estimation.delay_profile",
    "dsp.air.receiver.detection": "air.acquisition.preamble_detector",
    "dsp.air.receiver.estimation": "air.estimation.estimator",
    "dsp.air.receiver.fading_fit": "air.estimation.fading_fit",
    "dsp.air.receiver.framing": "air.acquisition.frame_extraction",
    "dsp.air.receiver.lead_reader": "air.acquisition.preamble_reader",
    "dsp.air.receiver.ledger": "air.transport.loss_counter",
    "dsp.air.receiver.path_fit": "air.estimation.path_fit",
    "dsp.air.receiver.rehearsal": "air.warm_up",
    "dsp.air.receiver.timing": "air.acquisition.timing",
    "dsp.air.rehearsal": "air.warm_up",
    "dsp.air.rounds": "air.estimation.turbo",
    "dsp.air.search.audit": "air.acquisition.blind.hypothesis_refinement",
    "dsp.air.search.converter": "air.acquisition.blind.down_converter",
    "dsp.air.search.cycles": "air.acquisition.blind.cyclostationarity",
    "dsp.air.search.history": "air.acquisition.sample_buffer",
    "dsp.air.search.impression": "air.acquisition.blind.classification",
    "dsp.air.search.scanner": "air.acquisition.blind.band_search",
    "dsp.air.search.seeker": "air.acquisition.blind.acquirer",
    "dsp.air.search.spot": "air.acquisition.blind.hypothesis",
    "dsp.air.search.survey": "air.acquisition.blind.spectrum_scan",
    "dsp.air.search.trial": "air.acquisition.blind.preamble_search",
    "dsp.air.sequences": "air.format.sequences",
    "dsp.air.sizing": "air.layout_sizing",
    "dsp.air.timing": "air.acquisition.timing",
    "dsp.air.words": "air.format.codewords",
    "dsp.banded": "dsp.solver.kernels",
    "dsp.beliefs": "dsp.mapping.soft_demapper",
    "dsp.ber_table": "dsp.mapping.ber_table",
    "dsp.capacity": "dsp.mapping.capacity",
    "dsp.checks": "checks",
    "dsp.constellation": "dsp.mapping.constellation",
    "dsp.constellations": "dsp.mapping.catalog",
    "dsp.convolution": "dsp.propagation.convolution",
    "dsp.costs": "dsp.tuning.ber_cost",
    "dsp.diagonals": "dsp.solver.diagonals",
    "dsp.draws": "dsp.propagation.random_streams",
    "dsp.ep": "dsp.equalizers.ep",
    "dsp.equalizers.lc_bmmse": "dsp.equalizers.banded",
    "dsp.equalizers.mixed": "dsp.equalizers.grouping",
    "dsp.equalizers.mmse": "dsp.equalizers.banded",
    "dsp.equalizers.zf": "dsp.equalizers.banded",
    "dsp.fcda_search": "dsp.tuning.fcda_search",
    "dsp.impairments": "dsp.propagation.impairments",
    "dsp.jcps": "dsp.tuning.jcps_search",
    "dsp.jit.sources": "dsp.jit.source_digest",
    "dsp.lanes": "dsp.solver.lanes",
    "dsp.linear": "dsp.equalizers.linear",
    "dsp.mixed_paths": "dsp.propagation.paths",
    "dsp.one_tap": "dsp.equalizers.one_tap",
    "dsp.paths": "dsp.propagation.paths",
    "dsp.pruning": "dsp.equalizers.pruning",
    "dsp.qam": "dsp.mapping.qam",
    "dsp.rays": "dsp.propagation.rays",
    "dsp.slicing": "dsp.mapping.demapper_kernels",
    "dsp.solver.entries": "dsp.solver.per_frame_diagonals",
    "dsp.solver.factor": "dsp.solver.cholesky",
    "dsp.solver.inverse": "dsp.solver.selected_inversion",
    "dsp.tuning.costs": "dsp.tuning.ber_cost",
    "dsp.tuning.fcda": "dsp.tuning.search_controllers",
    "dsp.tuning.fixed": "dsp.tuning.catalog",
    "dsp.tuning.hs_jcps": "dsp.tuning.search_controllers",
    "dsp.tuning.planes": "dsp.tuning.split_complex",
    "dsp.tuning.quick_costs": "dsp.tuning.fast_ber_cost",
    "dsp.tuning.quick_fcda": "dsp.tuning.fast_fcda",
    "dsp.tuning.quick_jcps": "dsp.tuning.fast_jcps",
    "dsp.tuning.ring": "dsp.tuning.search_cholesky",
    "dsp.tuning.searching": "dsp.tuning.search_controllers",
    "dsp.turbo": "dsp.equalizers.turbo",
    "dsp.unbiasing": "dsp.equalizers.unbiasing",
    "frontends.clipping": "frontends.datatype",
    "frontends.gatherer": "frontends.batcher",
    "frontends.gnuradio.clock": "frontends.gnuradio.source",
    "frontends.gnuradio.connection": "frontends.gnuradio.endpoint",
    "frontends.patience": "frontends.write_timeout",
    "frontends.pipes.naming": "frontends.pipes.fifo",
    "frontends.recordings.bare": "frontends.recordings.format_detection",
    "frontends.recordings.contents": "frontends.recordings.sample_layout",
    "frontends.recordings.datatype": "frontends.datatype",
    "frontends.recordings.files": "frontends.recordings.file_names",
    "frontends.recordings.guessing": "frontends.recordings.format_detection",
    "frontends.recordings.headers": "frontends.recordings.file_headers",
    "frontends.recordings.layout": "frontends.recordings.sample_layout",
    "frontends.recordings.names": "frontends.recordings.file_names",
    "frontends.recordings.passband": "frontends.recordings.upconverter",
    "frontends.recordings.reading": "frontends.recordings.loader",
    "frontends.soapy.pace": "frontends.soapy.throughput",
    "frontends.soapy.settings": "frontends.soapy.configuration",
    "frontends.soapy.tuner": "frontends.soapy.configuration",
    "link.delivery": "link.radio.delivery_report",
    "link.diagnosis": "link.radio.diagnosis",
    "link.doubts": "link.emulated.configuration_warnings",
    "link.edits": "link.emulated.user_blocks",
    "link.ending": "link.radio.stop_condition",
    "link.estimated": "link.emulated.burst_modem",
    "link.feedback": "link.radio.feedback",
    "link.hardest": "link.emulated.worst_case",
    "link.knobs": "link.emulated.live_settings",
    "link.link": "link.emulated.link",
    "link.nmse": "link.emulated.nmse",
    "link.noise": "link.emulated.csi",
    "link.received": "link.radio.results",
    "link.receiver": "link.radio.receiver",
    "link.results": "link.emulated.results",
    "link.roles": "link.emulated.parts",
    "link.running": "link.emulated.link",
    "link.settings": "link.emulated.settings",
    "link.transmitter": "link.radio.transmitter",
    "parts.sending": "parts.pickling",
    "runtime.agent": "runtime.workers.agent",
    "runtime.align": "runtime.edges.queues",
    "runtime.borders": "runtime.planning.remote_edges",
    "runtime.control": "runtime.workers.control",
    "runtime.crew": "runtime.workers.worker",
    "runtime.design": "runtime.planning.plan",
    "runtime.edges.venue": "runtime.edges.ipc_endpoints",
    "runtime.inline": "runtime.workers.inline",
    "runtime.lanes": "runtime.edges.ports",
    "runtime.launch": "runtime.launcher.running",
    "runtime.launcher.keeping": "runtime.launcher.process_supervision",
    "runtime.launcher.launch": "runtime.launcher.running",
    "runtime.layout": "runtime.planning.planner",
    "runtime.mixed": "runtime.frames",
    "runtime.notices": "runtime.user_warnings",
    "runtime.nursery": "runtime.launcher.forkserver",
    "runtime.placements": "runtime.launcher.placements",
    "runtime.plan": "runtime.planning.plan",
    "runtime.planning.borders": "runtime.planning.remote_edges",
    "runtime.protocol": "runtime.edges.protocol",
    "runtime.running": "runtime.launcher.running",
    "runtime.stage": "runtime.workers.stage",
    "runtime.supervisor": "runtime.launcher.supervisor",
    "runtime.tcp": "runtime.edges.tcp",
    "runtime.transport": "runtime.edges.transport",
    "runtime.waits": "runtime.status",
    "runtime.wire": "runtime.edges.wire",
    "runtime.wiring": "runtime.planning.wiring",
    "runtime.worker": "runtime.workers.worker",
    "sweep.bounds": "sweep.error_rate_bounds",
    "sweep.case": "sweep.point_plan",
    "sweep.cluster": "sweep.pools.cluster",
    "sweep.counts": "sweep.count_records",
    "sweep.grid": "sweep.parameter_grid",
    "sweep.local": "sweep.pools.local",
    "sweep.lock": "sweep.folder_lock",
    "sweep.remarks": "sweep.result_notes",
    "sweep.tally": "sweep.point_accumulator",
    "sweep.worker": "sweep.pools.worker",
}
#: Likewise for packages. Each gets a stand-in with the new package's public names, because
#: importing an old submodule binds its name in the parent, where it could hide a new one.
MOVED_PACKAGES = {
    "dsp.air": "air",
    "dsp.air.receiver": "air.acquisition",
    "dsp.air.search": "air.acquisition.blind",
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
