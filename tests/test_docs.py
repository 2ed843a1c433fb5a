import importlib
import json
import re
import subprocess
import sys

import pytest

from tests.runtime.scripts import ROOT, listings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
#: Tests of the runtime run these pages' examples, which need a peer or have an output to check.
ELSEWHERE = {"flowgraphs.md", "hosts.md", "wire-format.md"}
EXAMPLES = [p for p in PAGES if "```python" in p.read_text("utf-8") and p.name not in ELSEWHERE]


@pytest.mark.slow
@pytest.mark.parametrize("page", EXAMPLES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    code = "\n".join(listings(page))
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True, timeout=600)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_commands_have_the_flags_that_are_shown(page):
    text = page.read_text("utf-8").replace("\\\n", "")
    for name, line in re.findall(r"(?:^|[`|] ?|^  )afdm ([a-z]+) ([^`|#\n]*)", text, re.M):
        command = importlib.import_module(f"afdm_blocks.cli.{name}").command
        known = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
        assert set(re.findall(r"(?<!\S)--[\w-]+", line)) <= {"--help", *known}, (name, line)


@pytest.mark.slow
def test_the_tutorial_runs_in_a_jupyter_kernel(tmp_path):
    nbclient, nbformat = (pytest.importorskip(name) for name in ("nbclient", "nbformat"))
    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", as_version=4)
    client = nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}})
    shown = []
    client.on_cell_executed = lambda cell, **_: shown.extend(cell.outputs)
    updates, process = [], client.process_message
    client.process_message = lambda message, *rest: (
        updates.append(message),
        process(message, *rest),
    )[1]
    client.execute()
    assert sum("image/png" in each.get("data", {}) for each in shown) == 5
    assert any("95 % interval</th>" in each.get("data", {}).get("text/html", "") for each in shown)
    assert any("of 8 points" in str(each["content"].get("data")) for each in updates)
    assert not [
        each.text for each in shown if each.get("name") == "stderr" and "Warning" in each.text
    ]
    (printed,) = (each.text for each in shown if each.get("name") == "stdout")
    ours, theirs = (line.split(" ", 1)[1] for line in printed.splitlines())
    assert ours == theirs
    gain = re.search(r"low=([\d.]+)", notebook.cells[-2].outputs[0]["data"]["text/plain"])
    assert float(gain[1]) > 1.5 and b"/Type3" not in (tmp_path / "learned.pdf").read_bytes()


@pytest.mark.slow
def test_the_command_for_bemanis_comparison_gives_what_a_dense_loop_did(tmp_path):
    text = (ROOT / "docs/guides/sweeps.md").read_text("utf-8").replace("\\\n", "")
    (command,) = re.findall(r"^afdm (.*three-paths.*) --out", text, re.M)
    flags = [*command.replace("0:5:20", "20").split(), "--workers=1", "--json", f"--out={tmp_path}"]
    out = subprocess.check_output([sys.executable, "-m", "afdm_blocks", *flags], cwd=ROOT)
    for point, ber in zip(json.loads(out)["points"], (3.6e-4, 3.2e-4, 7.3e-4, 9.1e-4), strict=True):
        assert point["ci_low"] < ber < point["ci_high"] < 3 * point["ci_low"]


def test_the_benchmark_loads_every_section():
    command = [sys.executable, ROOT / "tools/benchmark.py", "--help"]
    assert "sinusoids" in subprocess.check_output(command, text=True, timeout=120)


def test_the_manual_is_short():
    cells = json.loads((ROOT / "docs/tutorial.ipynb").read_text("utf-8"))["cells"]
    texts = [page.read_text("utf-8") for page in PAGES]
    texts += ["".join(cell["source"]) for cell in cells]
    words = [sum(any(map(str.isalnum, word)) for word in text.split()) for text in texts]
    assert 20_000 < sum(words) < 28_500 and max(words) < 3000
