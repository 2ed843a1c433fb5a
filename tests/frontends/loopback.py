"""Builds the SoapySDR driver in loopback.cpp, whose header lists its device arguments."""

import atexit
import functools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from tests.requirements import require_soapy


def install_loopback() -> None:
    """Make soapy:driver=loopback,path=FILE work in this process and those that it starts."""
    require_soapy()
    os.environ["SOAPY_SDR_PLUGIN_PATH"] = _build()


@functools.cache
def _build() -> str:
    folder = tempfile.mkdtemp(prefix="afdm-loopback-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    source = Path(__file__).with_suffix(".cpp")
    command = ["g++", "-std=c++17", "-shared", "-fPIC", "-pthread", source, "-lSoapySDR"]
    subprocess.run([*command, "-o", f"{folder}/libloopback.so"], check=True, timeout=600)
    return folder
