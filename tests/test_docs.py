import re
import subprocess
import sys

import pytest

from tests.runtime.scripts import ROOT, listings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page",
    ["algorithms", "channels", "link", "radio", "scope", "steering", "sweeps", "writing-a-block"],
)
def test_the_examples_run(page, tmp_path):
    code = "\n".join(listings(f"{page}.md"))
    assert code
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True, timeout=200)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
