import subprocess
import sys

import pytest

from afdm_blocks import dsp
from afdm_blocks.parts.fingerprint import fingerprint
from afdm_blocks.parts.loading import load

SOURCE = """
import dataclasses, functools
import numba, numpy as np
from scipy.stats import norm
from afdm_blocks import dsp

TABLE, NAMES, QAM = np.arange(3.0), {"a", "b", "c"}, dsp.Qam(16)

@functools.lru_cache
def cached(): return 11

@numba.njit
def compiled(x): return x + 12

def scaled(x, factor=21): return x * factor

def closure(step):
    return lambda: step

inner = closure(13)

@dataclasses.dataclass
class Mine:
    gain: float = 14

    @property
    def twice(self): return 15

    @staticmethod
    def alone(): return 16

    @np.errstate(all="ignore")
    def __call__(self, y, state, *, passes=17):
        import beside_it
        scaled(y)
        return [TABLE, norm, QAM.map, NAMES, cached(), compiled(1), inner(), 18, beside_it.VALUE]

mine = Mine(gain=19)
"""


def digest(folder, source=SOURCE):
    (folder / "beside_it.py").write_text("VALUE = 20")
    (folder / "printed.py").write_text(source)
    return fingerprint(load(f"{folder}/printed.py:mine")).digest


@pytest.mark.parametrize(
    "edit",
    [
        *((str(n), "99") for n in (11, 12, 13, 15, 17, 18, 19, 21)),
        ("n 16", "n 9"),
        ("3.0", "4.0"),
        ('"c"', '"d"'),
    ],
)
def test_every_edit_changes_it(edit, tmp_path):
    assert digest(tmp_path) != digest(tmp_path, SOURCE.replace(*edit))


def test_so_does_a_module_that_is_imported_in_the_body(tmp_path, monkeypatch):
    before = digest(tmp_path)
    monkeypatch.setattr(sys.modules["beside_it"], "VALUE", 21)
    assert digest(tmp_path) != before


@pytest.mark.slow
def test_comments_use_and_another_process_do_not(tmp_path):
    before, address = digest(tmp_path), f"{tmp_path}/printed.py:mine"
    assert digest(tmp_path, f"# A note.\n\n{SOURCE}") == before
    load(address)(0, 0)[2]([0] * 4)
    assert fingerprint(load(address)).digest == before
    script = (
        "from afdm_blocks.parts import fingerprint, loading;"
        f"print(fingerprint.fingerprint(loading.load({address!r})).digest)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == before


def test_an_installed_package_counts_by_its_files_and_has_a_traceback(tmp_path, monkeypatch):
    (package := tmp_path / "site-packages" / "installed_lab").mkdir(parents=True)
    (package / "__init__.py").write_text("def bad(y, state):\n    return 1 / 0\n")
    monkeypatch.syspath_prepend(package.parent)
    bad = load("installed_lab:bad")
    before = fingerprint({"in a map": lambda: bad})
    (package / "helper.py").write_text("STEP = 2")
    assert fingerprint({"in a map": lambda: bad}) != before
    with pytest.raises(ValueError, match=r"__init__\.py, line 2") as caught:
        dsp.equalize([1] * 8, dsp.Waveform(8, 0, 0, 0), dsp.Paths([1], [0], [0]), 0, bad)
    assert "1 / 0" in caught.value.__notes__[0]
