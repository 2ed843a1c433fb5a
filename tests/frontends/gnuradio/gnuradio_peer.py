"""The GNU Radio end of the tests. Run by the system's Python, never imported.

It runs the jobs in its JSON argument side by side until standard input closes, then prints the
stream tags that each job saw. A job takes samples from the address `from`, or else makes a ramp
with a tag of every PMT type, and sends them to the address `to`.
"""

import json
import sys
import time


def every_pmt(pmt):
    """Values, each with the `repr` of what the parser should make of it."""
    pairs = [
        (pmt.PMT_T, True),
        (pmt.PMT_F, False),
        (pmt.PMT_NIL, None),
        (pmt.intern("wörd"), "wörd"),
        (pmt.from_long(-3), -3),
        (pmt.from_long(-(2**40)), -(2**40)),
        (pmt.from_uint64(2**63), 2**63),
        (pmt.from_double(0.1), 0.1),
        (pmt.from_complex(1 - 2j), 1 - 2j),
        (pmt.cons(pmt.from_long(1), pmt.from_long(2)), (1, 2)),
        (pmt.list2(pmt.PMT_T, pmt.PMT_F), [True, False]),
        (pmt.make_vector(2, pmt.from_long(7)), [7, 7]),
        (pmt.make_tuple(pmt.from_uint64(5), pmt.from_double(0.5)), (5, 0.5)),
        (pmt.to_pmt({"a": 1}), [("a", 1)]),
        (pmt.to_pmt({f"k{i}": i for i in range(99)}), [(f"k{i}", i) for i in range(99)][::-1]),
    ]
    for names, items in (
        ("u8 u16 u32 u64", [1, 200]),
        ("s8 s16 s32 s64", [1, -2]),
        ("f32 f64", [1.5, -2.0]),
        ("c32 c64", [1.5 + 2j, 3 - 1j]),
    ):
        pairs += [(getattr(pmt, f"init_{name}vector")(2, items), items) for name in names.split()]
    return [(value, repr(meaning)) for value, meaning in pairs]


def main():
    import pmt
    from gnuradio import blocks, gr, zeromq

    def tag(offset, key, value):
        return gr.python_to_tag([offset, pmt.intern(key), value, pmt.intern("peer")])

    values = every_pmt(pmt)
    clock = pmt.make_tuple(pmt.from_uint64(1), pmt.from_double(0.25))
    tags = [tag(0, "rx_time", clock), tag(0, "rx_rate", pmt.from_double(2e6))]
    tags += [tag(1 + i, f"value{i}", value) for i, (value, _) in enumerate(values)]
    # The time comes again with no loss, and then from a clock that was set back.
    later = pmt.make_tuple(pmt.from_uint64(1), pmt.from_double(0.25 + 20_000 / 2e6))
    tags += [tag(20_000, "rx_time", later), tag(30_000, "rx_time", clock)]

    graph, watchers, sources = gr.top_block(), {}, {}
    for name, job in json.loads(sys.argv[1]).items():
        key = {"key": job["key"]} if job.get("key") else {}
        sender, receiver = job["pattern"]
        if "from" in job:
            source = getattr(zeromq, f"{receiver}_source")(
                8, 1, job["from"], 20, job["tags"], **key
            )
            watchers[name], sources[name] = blocks.vector_sink_c(), source
            graph.connect(source, watchers[name])
        else:
            source = blocks.vector_source_c([complex(i, -i) for i in range(50_000)], tags=tags)
        sink = getattr(zeromq, f"{sender}_sink")(8, 1, job["to"], 20, job["tags"], **key)
        graph.connect(source, sink)
    graph.start()
    print(json.dumps([[pmt.serialize_str(value).hex(), text] for value, text in values]))
    sys.stdout.flush()
    sys.stdin.read()
    # A watcher has a thread of its own, which may be behind the sink's.
    deadline = time.monotonic() + 10
    for name, watcher in watchers.items():
        while watcher.nitems_read(0) < sources[name].nitems_written(0):
            assert time.monotonic() < deadline
            time.sleep(0.01)
    seen = {
        name: [(t.offset, str(t.key), pmt.to_python(t.value)) for t in watcher.tags()]
        for name, watcher in watchers.items()
    }
    print(json.dumps(seen), flush=True)


if __name__ == "__main__":
    main()
