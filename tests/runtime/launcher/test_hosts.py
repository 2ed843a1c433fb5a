"""Two parts in two network namespaces, which only a private cable joins."""

import json
import re
import shutil
import time

import pytest

from afdm_blocks.runtime import make_keys
from tests.network import ip
from tests.runtime.toys import assert_intact

FLOWGRAPH = """
    part, frames, keys = sys.argv[1], int(sys.argv[2]) or None, sys.argv[3]
    source, scale, sink = Count(frames, (1, 64, 9), 512, pause=0.001), Scale(3), Check(3)
    graph = chain(source, scale, sink)
    graph.part("tx", source)
    graph.part("rx", scale, sink, address="10.77.0.2:5600")
    security = {"none": {}, "insecure": {"insecure": True}}.get(keys, {"keys": keys})

    def progress(status):
        if part == "rx" and status[sink]["frames"]:
            print("flowing", json.dumps(status[sink]), flush=True)

    result = graph.run(part=part, progress=progress, network=Network(peer_timeout=1.5, **security))
    print("result", json.dumps(result[sink if part == "rx" else source]))
"""


@pytest.fixture
def host(namespaces, script):
    make_keys(script.folder / "keys", ["tx", "rx"])

    def start(part, frames=0, keys="keys"):
        prefix = ("ip", "netns", "exec", namespaces[part])
        return script(FLOWGRAPH, part, frames, keys, prefix=prefix)

    return start


def assert_delivered(tx, rx, frames):
    assert_intact(json.loads(rx.expect("result")), frames)
    assert (tx.finish()[0], rx.finish()[0]) == (0, 0)


def assert_fails(run, pattern, seconds=20):
    code, _, err = run.finish(seconds)
    assert code == 1 and re.search(pattern, err.splitlines()[-1]), err


@pytest.mark.slow
def test_plain_tcp_beyond_loopback_needs_an_opt_out(host):
    for run in (host("tx", keys="none"), host("rx", keys="none")):
        assert_fails(run, re.escape("10.77.0.2:5600 is beyond loopback"))
    assert_delivered(host("tx", 3000, "insecure"), host("rx", 3000, "insecure"), 3000)


@pytest.mark.slow
def test_a_wrong_key_gets_nothing_in_and_the_right_one_still_works(host, script):
    make_keys(script.folder / "forged", ["tx"])
    shutil.copy(script.folder / "keys/rx.key", script.folder / "forged")
    rx = host("rx", 3000)
    assert_fails(host("tx", 10, "forged"), "refused the handshake")
    assert_delivered(host("tx", 3000), rx, 3000)


@pytest.mark.slow
def test_a_short_cut_is_survived_and_a_long_one_is_named_at_both_ends(host, namespaces):
    def cable(state):
        ip("-n", namespaces["tx"], "link", "set", "cable", state)

    rx, tx = host("rx"), host("tx")
    before = json.loads(rx.expect("flowing"))["frames"]
    cable("down")
    time.sleep(0.1)
    cable("up")
    while (report := json.loads(rx.expect("flowing")))["frames"] < before + 10_000:
        pass
    assert_intact(report, report["frames"])
    cable("down")
    assert_fails(rx, "lost part 'tx'", 6)
    assert_fails(tx, "lost part 'rx'", 6)


@pytest.mark.slow
@pytest.mark.parametrize(("victim", "other"), [("tx", "rx"), ("rx", "tx")])
def test_a_killed_part_is_named_and_its_restart_joins_only_a_new_run(host, victim, other):
    runs = {part: host(part) for part in ("tx", "rx")}
    runs["rx"].expect("flowing")
    runs[victim].kill()
    runs[victim] = host(victim, 3000)
    # The launcher dies first, and a block may get its last words out before its own turn.
    assert_fails(runs[other], f"lost part '{victim}'|part '{victim}'.* its launcher has gone", 5)
    runs[other] = host(other, 3000)
    assert_delivered(runs["tx"], runs["rx"], 3000)
