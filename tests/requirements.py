"""Outside programs that some tests need. Call one of these at the start of such a test.

A missing program skips the test with a reason, or fails it when AFDM_REQUIRE_ALL=1.
"""

import ctypes.util
import functools
import os
import shutil
import subprocess
from pathlib import Path

import pytest

#: GNU Radio's modules import only in the system's Python.
SYSTEM_PYTHON = "/usr/bin/python3"


def require(present: bool, what: str) -> None:
    if present:
        return
    if os.environ.get("AFDM_REQUIRE_ALL") == "1":
        pytest.fail(f"AFDM_REQUIRE_ALL=1, but this test needs {what}", pytrace=False)
    pytest.skip(f"needs {what}")


def require_gnuradio() -> None:
    require(_has_gnuradio(), "GNU Radio (apt install --no-install-recommends gnuradio)")


def require_soapy() -> None:
    """The library, its headers, and a compiler for the loopback driver."""
    folders = ("/usr/include", "/usr/local/include")
    headers = any(Path(folder, "SoapySDR/Device.hpp").exists() for folder in folders)
    present = bool(headers and shutil.which("g++") and ctypes.util.find_library("SoapySDR"))
    require(present, "SoapySDR (apt install --no-install-recommends libsoapysdr-dev g++)")


@functools.cache
def _has_gnuradio() -> bool:
    if not Path(SYSTEM_PYTHON).exists():
        return False
    command = [SYSTEM_PYTHON, "-c", "import gnuradio.zeromq"]
    return subprocess.run(command, capture_output=True, timeout=60).returncode == 0
