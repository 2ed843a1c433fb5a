"""Frames, blocks and flowgraphs. Nothing here knows of AFDM."""

from afdm_blocks.old_paths import as_attributes
from afdm_blocks.runtime.block import Block, Kind, Output, Source
from afdm_blocks.runtime.errors import RunError, WireError, WiringError
from afdm_blocks.runtime.frames import Frames
from afdm_blocks.runtime.graph import Flowgraph
from afdm_blocks.runtime.launcher.running import Running
from afdm_blocks.runtime.network import External, Network, make_keys
from afdm_blocks.runtime.planning.plan import Connection
from afdm_blocks.runtime.status import BlockStatus, Status, waiting
from afdm_blocks.runtime.tap import Tap

__all__ = [
    "Block",
    "BlockStatus",
    "Connection",
    "External",
    "Flowgraph",
    "Frames",
    "Kind",
    "Network",
    "Output",
    "RunError",
    "Running",
    "Source",
    "Status",
    "Tap",
    "WireError",
    "WiringError",
    "make_keys",
    "waiting",
]

# Hidden from type checkers, which would otherwise accept any misspelt name.
globals()["__getattr__"] = as_attributes(__name__)
