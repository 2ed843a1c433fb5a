"""A flowgraph in parts, over loopback TCP."""

import shutil
import socket
import stat
import time

import pytest

from afdm_blocks.runtime import Network, RunError, make_keys
from tests.runtime.toys import Add, Check, Count, Scale, Step, Trouble, assert_intact, chain, until


def link(port, frames=2000, middle=None):
    source, middle, sink = Count(frames, (1, 64, 9)), middle or Step(), Check()
    graph = chain(source, middle, sink)
    graph.part("tx", source)
    graph.part("rx", middle, sink, address=f"127.0.0.1:{port}")
    return graph


def start(graph, part, **network):
    return graph.start("threads", part=part, network=Network(**network))


def test_parts_start_in_any_order_and_again_at_once(port):
    for order in [("tx", "rx"), ("rx", "tx")] * 2:
        runs = {part: start(link(port), part) for part in order}
        assert_intact(runs["rx"].wait(10)["Check"], 2000)
        assert list(runs["tx"].wait(10).blocks) == ["Count"]


def test_without_a_part_the_whole_flowgraph_runs_here(port):
    assert_intact(link(port).run("inline")["Check"], 2000)


def test_a_round_trip_through_replicas_with_keys_drains_on_stop(port, tmp_path):
    make_keys(tmp_path, ["home", "away"])
    source, add, scale, sink = Count(), Add(), Scale(3), Check(6)
    graph = chain(source, (add, "a"), scale, sink)
    graph.connect(source, (add, "b"))
    graph.replicate(add, 2)
    graph.replicate(scale, 2)
    graph.part("home", source, sink, address=f"localhost:{port}")
    graph.part("away", add, scale, address=f"tcp://127.0.0.1:{port + 1}")
    away = graph.start(part="away", network=Network(keys=tmp_path))
    with start(graph, "home", keys=tmp_path) as home:
        until(lambda: home.status()[sink].get("frames"))
    assert_intact(home.wait()[sink], home.wait()[source]["sent"])
    assert not away.wait(10).interrupted


def test_stopping_the_receiving_part_loses_nothing_that_was_sent(port):
    tx, rx = (start(link(port, None), part) for part in ("tx", "rx"))
    until(lambda: rx.status()["Check"].get("frames"))
    assert_intact(rx.stop(10)["Check"], tx.wait(10)["Count"]["sent"])


@pytest.mark.parametrize("part", ["tx", "rx"])
def test_a_part_without_its_peer_can_be_stopped_or_gives_up(port, part):
    assert start(link(port), part).stop(5).interrupted
    with pytest.raises(RunError, match=rf"no word from part '.x' at 127.0.0.1:{port} in 0.1 s"):
        start(link(port), part, join_timeout=0.1).wait(5)


def test_differing_flowgraphs_refuse_each_other(port):
    runs = [start(link(port), "tx"), start(link(port, middle=Scale()), "rx")]
    for run in runs:
        with pytest.raises(RunError, match=r"flowgraphs differ.*(Step.*Scale|Scale.*Step)"):
            run.wait(10)


def test_a_failure_is_named_in_the_other_part(port):
    tx, _ = (start(link(port, None, Trouble("process")), part) for part in ("tx", "rx"))
    with pytest.raises(RunError, match=r"part 'rx'.*Trouble failed: ZeroDivisionError"):
        tx.wait(10)


class Dozing(Step):
    def process(self, frames):
        time.sleep(1.2 if frames.index == 0 else 0)
        return frames


def test_a_busy_block_is_not_a_lost_peer_and_a_second_sender_is_ignored(port):
    tx, rx = (start(link(port, middle=Dozing()), part, peer_timeout=0.6) for part in ("tx", "rx"))
    until(lambda: rx.status().seconds)
    with pytest.raises(RunError, match="is it in another run"):
        start(link(port, middle=Dozing()), "tx", join_timeout=0.5).wait(5)
    assert_intact(rx.wait(10)["Check"], 2000)
    tx.wait(10)


def test_a_port_in_use_is_named(port):
    with (
        socket.create_server(("127.0.0.1", port)),
        pytest.raises(RunError, match=rf"127.0.0.1:{port}: the port is in use"),
    ):
        start(link(port), "rx")


def test_only_the_known_key_gets_in(port, tmp_path):
    good, forged, other = tmp_path / "good", tmp_path / "forged", tmp_path / "other"
    for folder in (good, forged, other):
        make_keys(folder, ["tx", "rx"])
    shutil.copy(good / "rx.key", forged)
    with start(link(port), "rx", keys=good) as rx:
        for keys in (forged, other, None):
            with pytest.raises(RunError, match=r"part 'rx'.*refused the handshake"):
                start(link(port, 5), "tx", keys=keys).wait(10)
        start(link(port), "tx", keys=good).wait(10)
        assert_intact(rx.wait(10)["Check"], 2000)


def test_keys_are_private_and_never_overwritten(tmp_path):
    public, secret = make_keys(tmp_path / "keys", ["tx"])
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    assert "secret-key" not in public.read_text()
    with pytest.raises(ValueError, match="already exists"):
        make_keys(tmp_path / "keys", ["rx", "tx"])
    with pytest.raises(ValueError, match="letters"):
        make_keys(tmp_path / "keys", ["../rx"])
    assert sorted(public.parent.iterdir()) == [public, secret]
