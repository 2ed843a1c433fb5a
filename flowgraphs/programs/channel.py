"""A channel emulator that needs only pyzmq, msgpack and numpy. See docs/reference/wire-format.md.

python channel.py SAMPLES_IN PATHS_IN SAMPLES_OUT    # three endpoints, tcp://HOST:PORT
"""

import sys

import msgpack
import numpy as np
import zmq

#: Samples of the past that an echo can reach.
MEMORY = 262
PATIENCE_SECONDS = 120


class Edge:
    """A socket to one port of the flowgraph."""

    def __init__(self, context, endpoint, kind, dtype):
        self.socket = context.socket(zmq.DEALER)
        self.socket.rcvtimeo = 1000 * PATIENCE_SECONDS
        self.socket.connect(endpoint)
        self.send("hello", kind=kind, dtype=dtype)

    def send(self, message, *arrays, **fields):
        self.socket.send_multipart([msgpack.packb({"v": 1, "type": message, **fields}), *arrays])

    def receive(self):
        header, *parts = self.socket.recv_multipart()
        header = msgpack.unpackb(header)
        if header["type"] == "error":
            sys.exit(f"the flowgraph has failed: {header['reason']}")
        return header, parts


class Input(Edge):
    """Holds what is left of one batch: its `index`, `tags`, and `arrays` with the data at None."""

    ended, left = False, 0

    def fill(self):
        """Get a batch if the last is used up. False at the end of the stream."""
        if not self.left and not self.ended:
            header, parts = self.receive()
            if header["type"] == "end":
                self.ended = True
                self.send("ack")
                return False
            self.send("credit", count=1)
            layouts = {None: header["data"], **header.get("columns", {})}
            self.arrays = {
                name: np.frombuffer(part, layout["dtype"]).reshape(layout["shape"])
                for (name, layout), part in zip(layouts.items(), parts, strict=True)
            }
            self.index, self.tags = header["index"], header.get("tags", {})
            self.left = len(self.arrays[None])
        return not self.ended

    def take(self, count):
        count = min(count, self.left)
        taken = {name: array[:count] for name, array in self.arrays.items()}
        self.arrays = {name: array[count:] for name, array in self.arrays.items()}
        self.index, self.left = self.index + count, self.left - count
        return taken

    def finish(self):
        if not self.ended:
            self.send("done")
            while self.receive()[0]["type"] != "end":
                pass
            self.send("ack")


class Output(Edge):
    credit = sent = 0

    def wanted(self):
        """Wait for credit. False if the consumer wants no more."""
        while not self.credit or self.socket.poll(0):
            header, _ = self.receive()
            if header["type"] == "done":
                return False
            self.credit += header["count"]
        return True

    def put(self, index, data, tags, columns):
        def layout(array):
            return {"dtype": array.dtype.name, "shape": array.shape}

        self.send(
            "frames",
            *(array.tobytes() for array in (data, *columns.values())),
            seq=self.sent,
            index=index,
            tags=tags,
            data=layout(data),
            columns={name: layout(array) for name, array in columns.items()},
        )
        self.credit, self.sent = self.credit - 1, self.sent + 1

    def finish(self):
        self.send("end", seq=self.sent)
        while self.receive()[0]["type"] != "ack":
            pass


def taps(delay):
    """The whole delays and the weights that make up a delay."""
    if delay == int(delay):
        return [(int(delay), 1.0)]
    whole = int(delay) + np.arange(-5, 7)
    weights = np.sinc(whole - delay) * np.cos(np.pi * (whole - delay) / 14) ** 2
    return zip(whole, weights / np.linalg.norm(weights), strict=True)


def pass_through(stream, gains, state, rng):
    """The received frames. `stream` holds MEMORY earlier samples, then the frames sent."""
    n, prefix = state["n"], state["prefix"]
    time = np.arange(-prefix, n)
    shape = (len(gains), prefix + n)
    out = np.sqrt(state["noise_var"] / 2) * (rng.normal(size=shape) + 1j * rng.normal(size=shape))
    for gain, delay, doppler in zip(gains.T, state["delays"], state["dopplers"], strict=True):
        echo = sum(weight * stream[MEMORY - lag : len(stream) - lag] for lag, weight in taps(delay))
        out += gain[:, None] * np.exp(-2j * np.pi * doppler * time / n) * echo.reshape(shape)
    return out.astype("<c8")


def serve(samples, paths, out):
    for edge in (samples, paths, out):
        edge.receive()  # Its hello.
    for edge in (samples, paths):
        edge.send("credit", count=8)
    stream, rng = np.zeros(MEMORY, np.complex64), np.random.default_rng(0)
    while samples.fill() and paths.fill() and out.wanted():
        if gap := samples.index - paths.index:
            (paths if gap > 0 else samples).take(abs(gap))
            continue
        index, count = samples.index, min(samples.left, paths.left)
        columns, gains, state = samples.take(count), paths.take(count)[None], paths.tags
        stream = np.concatenate([stream[-MEMORY:], columns.pop(None).ravel()])
        stamp = {name: state[name] for name in ("delays", "dopplers", "noise_var", "draw")}
        received = pass_through(stream, gains, state, rng)
        out.put(index, received, {**samples.tags, **stamp}, {**columns, "gains": gains})
    for edge in (out, samples, paths):
        edge.finish()


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    context = zmq.Context()
    try:
        serve(
            Input(context, sys.argv[1], "samples", "complex64"),
            Input(context, sys.argv[2], "paths", "complex128"),
            Output(context, sys.argv[3], "samples", "complex64"),
        )
    except zmq.Again:
        sys.exit(f"no word from the flowgraph for {PATIENCE_SECONDS} s")
    finally:
        context.destroy(linger=1000)
