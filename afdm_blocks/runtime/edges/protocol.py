"""The two ends of an edge: hello, credit, frames, end, ack. See docs/reference/wire-format.md."""

from collections import deque
from collections.abc import Sequence
from typing import Any

from afdm_blocks.runtime.edges import wire
from afdm_blocks.runtime.edges.transport import Transport
from afdm_blocks.runtime.errors import PeerError, WireError
from afdm_blocks.runtime.frames import Frames

#: Messages that may be under way or waiting on one edge.
WINDOW = 8


class End:
    """The base class of both ends: the hello handshake, and the reporting of failures.

    Attributes:
        greeted: Whether the peer's hello has come and agrees with ours.
        ended: Whether the end of the stream has been sent, or has arrived.
        closed: Whether the exchange is over, by an ack or an error.
    """

    def __init__(self, transport: Transport, hello: wire.Header) -> None:
        self.transport = transport
        self.greeted = False
        self.ended = False
        self.closed = False
        self._hello = hello
        if not transport.listens:
            self._send("hello", **hello)

    def read(self) -> None:
        """Act on every message that has arrived."""
        # Asked first, because a peer's last messages arrive before its disconnect event.
        trouble = self.transport.trouble()
        while (parts := self.transport.receive()) is not None:
            if self.closed:
                continue
            try:
                self._dispatch(wire.decode_header(parts[0]), parts[1:])
            except WireError as error:
                raise WireError(f"from {self.transport.peer}: {error}") from None
        if trouble and not self.closed:
            raise PeerError(trouble)

    def abandon(self) -> None:
        """Close an end whose peer never connected, as if its stream were empty."""
        self.ended = self.closed = True

    def give_up(self, reason: str) -> None:
        """Close after a failure. A remote peer, which has another launcher, is sent the reason."""
        if self.closed:
            return
        self.closed = True
        if self.transport.remote:
            self._send("error", reason=reason[:2000].encode(errors="replace").decode())
        else:
            self.transport.discard_unsent()

    def _dispatch(self, header: wire.Header, parts: Sequence[Any]) -> None:
        kind = header["type"]
        if kind == "error":
            self.closed = True
            reason = header.get("reason")
            text = reason[:2000] if isinstance(reason, str) else "no reason given"
            printable = "".join(c if c.isprintable() else " " for c in text)
            raise PeerError(f"{self.transport.peer} ended the run: {printable}")
        if self.greeted:
            if kind != "hello":
                self._handle(header, parts)
            return
        if kind != "hello":
            raise WireError(f"expected 'hello', got {kind!r:.40}")
        if self.transport.listens:
            self._send("hello", **self._hello)
        if difference := _difference(self._hello, header):
            raise PeerError(f"refused {self.transport.peer}: {difference}")
        self.greeted = True

    def _handle(self, header: wire.Header, parts: Sequence[Any]) -> None:
        raise WireError(f"unexpected message {header['type']!r:.40}")

    def _send(self, kind: str, /, **fields: Any) -> None:
        self.transport.send([wire.encode_header(kind, **fields)])


class Producer(End):
    """The producer's end. In its queue, None is the mark that closes a replica's turn."""

    def __init__(self, transport: Transport, hello: wire.Header) -> None:
        super().__init__(transport, hello)
        self._credit = 0
        self._sent = 0
        self._ending = False
        self._backlog: deque[Frames | None] = deque()

    @property
    def has_room(self) -> bool:
        return self.ended or self._credit > 0

    def put(self, frames: Frames | None) -> None:
        """Send now or when credit comes. Until `has_room`, the arrays must stay as they are."""
        if not self.ended:
            self._backlog.append(frames)
            self._drain()

    def finish(self) -> None:
        """End the stream after what has been put."""
        self._ending = True
        self._drain()

    def _drain(self) -> None:
        while self._backlog and self._credit:
            frames = self._backlog.popleft()
            if frames is None:
                self._send("mark", seq=self._sent)
            else:
                self.transport.send(wire.encode_frames(frames, self._sent))
            self._credit -= 1
            self._sent += 1
        if self._ending and not self._backlog and not self.ended:
            self._send("end", seq=self._sent)
            self.ended = True

    def _handle(self, header: wire.Header, parts: Sequence[Any]) -> None:
        if header["type"] == "credit":
            self._credit += wire.whole_number(header, "count")
            self._drain()
        elif header["type"] == "done":
            self._backlog.clear()
            self.finish()
        elif header["type"] == "ack" and self.ended:
            self.closed = True
        else:
            super()._handle(header, parts)


class Consumer(End):
    """The consumer's end. In its inbox, None is the mark that closes a replica's turn."""

    def __init__(self, transport: Transport, hello: wire.Header) -> None:
        super().__init__(transport, hello)
        self.inbox: deque[Frames | None] = deque()
        #: Messages that the producer may still send.
        self.credit = 0
        self._received = 0
        self._owed = 0
        self._declined = False

    def grant(self, count: int) -> None:
        """Let the producer send this many more messages."""
        count, self._owed = count + self._owed, 0
        if not self.ended:
            self.credit += count
            self._send("credit", count=count)

    def release(self) -> None:
        """Note that a message has been used up. Credit goes back several at a time."""
        self._owed += 1
        if self._owed >= WINDOW // 2:
            self.grant(0)

    def decline(self) -> None:
        """Ask the producer to end the stream."""
        if not self.ended and not self._declined:
            self._declined = True
            self._send("done")

    def acknowledge(self) -> None:
        """Once the stream has ended, let the producer close."""
        if self.ended and not self.closed:
            self._send("ack")
            self.closed = True

    def _handle(self, header: wire.Header, parts: Sequence[Any]) -> None:
        kind = header["type"]
        known = ("frames", "end") if self.transport.remote else ("frames", "end", "mark")
        if self.ended or kind not in known:
            super()._handle(header, parts)
        seq = wire.whole_number(header, "seq")
        if seq != self._received:
            raise WireError(f"expected message {self._received}, got {seq}: lost or repeated")
        if kind == "end":
            self.ended = True
            return
        if self.credit == 0:
            raise WireError("frames were sent without credit")
        self.credit -= 1
        self._received += 1
        frames = wire.decode_frames(header, parts) if kind == "frames" else None
        if frames is not None and frames.data.dtype != self._hello["dtype"]:
            raise WireError(f"the port carries {self._hello['dtype']}, got {frames.data.dtype}")
        self.inbox.append(frames)


def _difference(ours: wire.Header, theirs: wire.Header) -> str | None:
    """How the peer's hello differs from ours, for an error message."""
    here, there = ours.get("graph"), theirs.get("graph")
    if here is not None and here != there:
        lines = [line for line in there if isinstance(line, str)] if type(there) is list else []
        extra = [f"only this end has {line!r}" for line in here if line not in lines][:2]
        extra += [f"only that end has {line!r:.200}" for line in lines if line not in here][:2]
        return f"the flowgraphs differ: {'; '.join(extra)}"
    for key, value in ours.items():
        other = theirs.get(key)
        if other != value:
            shown = f"{other!r:.80}" if isinstance(other, str) else "missing"
            return f"{key} is {value!r} at this end and {shown} at that end"
    return None
