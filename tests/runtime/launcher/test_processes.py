"""Signals, crashes and clean-up, with a real launcher in a session of its own."""

import json
import os
import signal
import time

import psutil
import pytest

from tests.runtime.scripts import listings
from tests.runtime.toys import PLACEMENTS, assert_intact, until

ENDLESS = """
    placement, when, hang = sys.argv[1], sys.argv[2], sys.argv[3] == "hang"
    source, sink = Count(pause=0.001), Check(1)
    graph = chain(source, Trouble(closed=Path("closed")), Trouble(when, hang=hang), sink)

    def progress(status):
        if status[sink]["frames"]:
            print("pids", json.dumps({k: v.pid for k, v in status.blocks.items()}), flush=True)

    result = graph.run(placement, progress)
    print("result", json.dumps([result.interrupted, result[source]["sent"], result[sink]]))
"""


def result_in(out):
    return json.loads(out.rpartition("result")[2])


def assert_nothing_left(run):
    until(lambda: not run.survivors(), 2)
    assert list(run.temp.iterdir()) == []


def test_the_example_in_the_docs_runs(script):
    assert script(listings("guides/flowgraphs.md")[0]).finish() == (0, "{'total': 8000.0}\n", "")


def test_a_block_from_a_script_without_a_guard_runs_anywhere_even_with_a_long_tmpdir(script):
    source = """
        print("script")
        FACTOR = 3

        class Mine(Block):
            inputs = {"in": NUMBERS}
            outputs = {"out": NUMBERS}

            def prepare(self):
                print("prepared")

            def process(self, frames):
                return frames.with_data(FACTOR * frames.data)

        for placement in PLACEMENTS:
            sys.stdout.flush()
            report = chain(Count(100), Mine(), Check(3)).run(placement)["Check"]
            print(report["frames"], report["wrong"])
    """
    run = script(source, temp="long" * 30)
    assert run.finish() == (0, "script\n" + "prepared\n100 0\n" * 3, "")
    assert_nothing_left(run)


def as_timeout_does(pid, number):
    os.kill(pid, number)
    time.sleep(0.002)  # Two that are pending together count as one anyway.
    os.killpg(pid, number)


def to_a_block(pid, number):
    psutil.Process(pid).children()[0].children()[1].send_signal(number)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("placement", "send", "number"),
    [
        *((each, os.killpg, signal.SIGINT) for each in PLACEMENTS),
        ("processes", os.kill, signal.SIGINT),
        ("inline", os.kill, signal.SIGTERM),
        ("processes", as_timeout_does, signal.SIGTERM),
        ("processes", to_a_block, signal.SIGTERM),
        ("processes", os.killpg, signal.SIGHUP),
    ],
)
def test_ctrl_c_and_terminations_drain(script, placement, send, number):
    run = script(ENDLESS, placement, "never", "")
    run.expect("pids")
    send(run.pid, number)
    code, out, err = run.finish(5)
    interrupted, sent, report = result_in(out)
    assert (code, err, interrupted) == (0, "", True)
    assert_intact(report, sent)
    assert_nothing_left(run)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_during_start_up_gives_a_result(script, number):
    run = script(ENDLESS, "processes", "never", "")
    until(psutil.Process(run.pid).children)
    os.killpg(run.pid, number)
    code, out, err = run.finish()
    assert (code, err, result_in(out)[0]) == (0, "", True)
    assert_nothing_left(run)


def test_an_ignored_hangup_stays_ignored_and_a_terminated_script_starts_no_other_run(script):
    source = """
        def progress(status):
            print("flowing", flush=True)

        for _ in range(2):
            print("result", chain(Count(pause=0.001), Check(1)).run(progress=progress).interrupted)
    """
    run = script(source, prefix=["nohup"])
    run.expect("flowing")
    os.killpg(run.pid, signal.SIGHUP)
    for _ in range(3):
        run.expect("flowing")
    os.kill(run.pid, signal.SIGTERM)
    code, out, _ = run.finish(5)
    assert (code, out.replace("flowing\n", "")) == (128 + signal.SIGTERM, "result True\n")


def test_what_a_block_starts_can_still_be_terminated(script):
    source = """
        import subprocess

        class Parent(Step):
            def start(self):
                child = subprocess.Popen(["sleep", "60"])
                child.terminate()
                print(child.wait())

        chain(Count(1), Parent(), Check(1)).run()
    """
    assert script(source).finish() == (0, "-15\n", "")


@pytest.mark.slow
def test_a_second_ctrl_c_aborts_a_drain_that_hangs(script):
    run = script(ENDLESS, "processes", "flush", "hang")
    run.expect("pids")
    os.killpg(run.pid, signal.SIGINT)
    run.expect("hanging")
    os.killpg(run.pid, signal.SIGINT)
    assert "KeyboardInterrupt" in run.finish(5)[2]
    assert_nothing_left(run)


def test_a_block_that_raises_ends_the_run_with_its_traceback(script):
    run = script(ENDLESS, "processes", "process", "")
    code, _, err = run.finish()
    assert code == 1
    assert "RunError: Trouble2 failed: ZeroDivisionError: broke in process" in err
    assert "in _reach" in err
    assert (script.folder / "closed").exists()
    assert_nothing_left(run)


@pytest.mark.parametrize("victim", ["block", "parent"])
def test_a_killed_process_ends_the_run(script, victim):
    run = script(ENDLESS, "processes", "never", "")
    block = psutil.Process(json.loads(run.expect("pids"))["Trouble2"])
    (block if victim == "block" else block.parent()).kill()
    code, _, err = run.finish(5)
    assert code == 1
    assert ("RunError: Trouble2 was killed by SIGKILL" if victim == "block" else "was lost") in err
    assert (script.folder / "closed").exists()
    assert_nothing_left(run)


@pytest.mark.parametrize("when", ["prepare", "process"])
def test_a_killed_launcher_leaves_nothing_though_a_block_hangs(script, when):
    run = script(ENDLESS, "processes", when, "hang")
    run.expect("hanging")
    run.process.kill()
    assert run.finish(5)[2] == ""
    assert (script.folder / "closed").exists() == (when == "process")
    assert_nothing_left(run)


def test_killing_the_whole_group_leaves_no_file(script):
    run = script(ENDLESS, "processes", "never", "")
    run.expect("pids")
    os.killpg(run.pid, signal.SIGKILL)
    run.finish(5)
    assert_nothing_left(run)
