"""A block in another program: it doubles what it gets, and imports nothing of the package."""

import sys

import msgpack
import numpy as np
import zmq


def send(socket, message, *arrays, **fields):
    socket.send_multipart([msgpack.packb({"v": 1, "type": message, **fields}), *arrays])


def receive(socket):
    header, *arrays = socket.recv_multipart()
    header = msgpack.unpackb(header)
    if header["type"] == "error":
        sys.exit(header["reason"])
    return header, arrays


def main():
    context = zmq.Context()
    inlet, outlet = context.socket(zmq.DEALER), context.socket(zmq.DEALER)
    for socket, endpoint in zip((inlet, outlet), sys.argv[1:], strict=True):
        socket.connect(endpoint)
        send(socket, "hello", kind="numbers", dtype="int64")
    for socket in (inlet, outlet):
        receive(socket)

    send(inlet, "credit", count=8)
    credit, sent, wanted = 0, 0, True
    while (message := receive(inlet))[0]["type"] == "frames":
        header, (data, *columns) = message
        while wanted and (credit == 0 or outlet.poll(0)):
            reply, _ = receive(outlet)
            if reply["type"] == "credit":
                credit += reply["count"]
            else:
                wanted = False
                send(inlet, "done")
        if wanted:
            kept = {key: header[key] for key in ("index", "tags", "data", "columns")}
            send(outlet, "frames", 2 * np.frombuffer(data, "<i8"), *columns, seq=sent, **kept)
            credit, sent = credit - 1, sent + 1
            send(inlet, "credit", count=1)
    send(inlet, "ack")
    send(outlet, "end", seq=sent)
    while receive(outlet)[0]["type"] != "ack":
        pass
    context.destroy(linger=1000)


if __name__ == "__main__":
    main()
