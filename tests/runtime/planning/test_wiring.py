import threading

import pytest

from afdm_blocks.runtime import Block, External, Flowgraph, Kind, Network, WiringError
from tests.runtime.toys import Add, Check, Count, Step, chain


def test_names_are_class_names_numbered_when_repeated():
    graph, last = Flowgraph(), Step()
    graph.add(last, name="last")
    graph.connect(Count(), Step(), Step(), last, Check())
    assert set(graph.blocks) == {"Count", "Step", "Step2", "last", "Check"}
    assert str(graph.connections[1]) == "Step.out -> Step2.in"
    with pytest.raises(WiringError, match="already a block named 'last'"):
        graph.add(Step(), name="last")


def test_unequal_kinds_are_refused_naming_both_ports():
    sink = Check()
    sink.inputs = {"words": Kind("words", "int64")}
    with pytest.raises(WiringError, match=r"Count\.out \(numbers.*Check\.words \(words"):
        chain(Count(), sink)


def test_an_ambiguous_pair_is_refused_until_a_port_is_named():
    with pytest.raises(WiringError, match=r"Count\.out.*Add\.a.*Add\.b.*several"):
        chain(Count(), Add())
    graph = chain(Count(), (Add(), "b"), Check())
    assert [str(each) for each in graph.connections] == [
        "Count.out -> Add.b",
        "Add.out -> Check.in",
    ]
    with pytest.raises(WiringError, match="no input 'c'"):
        chain(Count(), (Add(), "c"), Check())


def test_an_input_cannot_be_fed_twice():
    sink = Check()
    graph = chain(Count(), sink)
    with pytest.raises(WiringError, match=r"Check\.in is fed twice.*Count\.out.*Count2\.out"):
        graph.connect(Count(), sink)


def looped():
    add = Add()
    graph = chain(Count(), (add, "a"), Step(), (add, "b"))
    graph.connect(add, Check())
    return graph


def sourceless():
    block = Block()
    block.outputs = Count().outputs
    return chain(block, Check())


def locked():
    step = Step()
    step.lock = threading.Lock()
    return chain(Count(), step, Check())


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (Flowgraph, "empty"),
        (lambda: chain(Count(), Step()), r"not connected: output Step\.out"),
        (lambda: chain(Count(), (Add(), "a"), Check()), r"not connected: input Add\.b"),
        (lambda: chain(Count, Check()), "call the class"),
        (looped, "cycle: .*Step"),
        (sourceless, "must be a Source"),
        (locked, "Step cannot be sent to another process"),
    ],
)
def test_what_cannot_run_is_refused_before_it_starts(make, words):
    with pytest.raises(WiringError, match=words):
        make().run()


def test_an_unknown_placement_is_refused():
    with pytest.raises(ValueError, match="processes, threads, inline"):
        chain(Count(), Check()).run("cloud")


def test_only_stateless_blocks_replicate():
    with pytest.raises(WiringError, match="stateless"):
        Flowgraph().replicate(Check(), 2)
    with pytest.raises(WiringError, match="1 to 64"):
        Flowgraph().replicate(Step(), 0)


def split(address):
    source, sink = Count(), Check()
    graph = chain(source, sink)
    graph.part("tx", source)
    graph.part("rx", sink, address=address)
    return graph


@pytest.mark.parametrize(
    ("address", "options", "words"),
    [
        ("127.0.0.1", {}, "HOST:PORT"),
        ("127.0.0.1:99999", {}, "HOST:PORT"),
        (None, {"part": "tx"}, "'rx' needs an address"),
        ("127.0.0.1:5600", {"part": "xt"}, "no part 'xt'.*tx, rx"),
        ("127.0.0.1:5600", {"part": "rx", "placement": "inline"}, "need sockets"),
        ("127.0.0.1:5600", {"part": "rx", "network": Network(keys="nowhere")}, "afdm keys"),
    ],
)
def test_mistakes_in_parts_are_refused(address, options, words):
    with pytest.raises(ValueError, match=words):
        split(address).run(**options)


def test_every_block_needs_a_part():
    source = Count()
    graph = chain(source, Check())
    graph.part("tx", source)
    with pytest.raises(WiringError, match="in no part: Check"):
        graph.run(part="tx")


def test_port_ranges_cannot_overlap():
    ports = {"inputs": Step().inputs, "outputs": Step().outputs}
    first, second = External("127.0.0.1:5600", **ports), External("127.0.0.1:5601", **ports)
    with pytest.raises(WiringError, match="5601 is wanted twice"):
        chain(Count(), first, second, Check()).run()
