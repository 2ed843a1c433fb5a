"""The block interface: typed ports, and one method from frames to frames."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeAlias

from afdm_blocks.runtime.frames import Frames

#: One result: frames for the only output, frames by output name, or nothing yet.
Batch: TypeAlias = Frames | Mapping[str, Frames] | None
#: What `Block.process` and `Block.flush` give: one result, or several from a generator.
Output: TypeAlias = Batch | Iterator[Batch]


@dataclass(frozen=True)
class Kind:
    """The type of a port. Only ports of equal kind connect.

    Attributes:
        name: What the frames mean, such as "symbols".
        dtype: NumPy name of the element type of `Frames.data`.
    """

    name: str
    dtype: str


class Block:
    """A step of a flowgraph. Name its ports in `inputs` and `outputs`, and write `process`.

    A block never sees a socket, so a test calls its methods directly. The runtime calls them in
    this order: `prepare`, `start`, `process` many times, `flush`, `close`, `report`.
    """

    inputs: Mapping[str, Kind] = MappingProxyType({})
    outputs: Mapping[str, Kind] = MappingProxyType({})

    #: True once the run has been asked to stop. A block that waits should then stop waiting.
    stopping: bool = False

    #: True if its output depends only on its settings and the batch in hand, so that it can be
    #: replicated.
    stateless: bool = False

    #: True if it takes batches whose tags differ from frame to frame, as the delays, Dopplers and
    #: c1 do when channel realizations are short; or the names of the tags that may differ.
    #: Otherwise the runtime cuts each batch where a tag changes. See `Frames.frame_tags`.
    per_frame_tags: bool | Collection[str] = False

    if TYPE_CHECKING:
        # Each block has its own number of arguments.
        def process(self, *frames: Any, **_: Any) -> Output: ...

    else:

        def process(self, *frames):
            """Turn one batch for each input, in the order of `inputs`, into output.

            All the batches cover the same frame numbers. The block may write to their arrays.
            """
            raise NotImplementedError(f"{type(self).__name__} must define process()")

    def prepare(self) -> None:
        """Load or compile what is slow, before the clock starts. Open nothing here."""

    def prepare_elsewhere(self) -> None:
        """Runs in place of `prepare` in the processes that are spawned for the other blocks.

        It makes known there what this block's tags will refer to, such as a user's waveform.
        """

    def start(self) -> None:
        """Open files, sockets or devices. Runs in the process that will call `process`."""

    def flush(self) -> Output:
        """Give what is still held back, at the end of the stream."""
        return None

    def close(self) -> None:
        """Release what `start` opened. Runs after a failure too."""

    def report(self) -> Mapping[str, Any]:
        """Plain values for the launcher: progress while running, and the result at the end."""
        return {}

    def set(self, **settings: Any) -> None:
        """Change settings between batches, or raise ValueError and change nothing."""
        raise ValueError(f"{type(self).__name__} has no setting that can change while it runs")


class Source(Block):
    """A block without inputs. Write `generate` in place of `process`."""

    def generate(self) -> Iterator[Batch]:
        """Yield batches until the stream ends.

        The runtime takes one only when there is room for it. A source that waits for the outside
        world yields None several times a second, so that the run can be stopped.
        """
        raise NotImplementedError(f"{type(self).__name__} must define generate()")


def check_changes(block: Block, names: Iterable[str], allowed: Collection[str]) -> None:
    """Raise a ValueError for the first of `names` that is not `allowed`."""
    for name in names:
        if name not in allowed:
            raise ValueError(
                f"{type(block).__name__} cannot change {name!r} while it runs, "
                f"only {', '.join(allowed)}"
            )
