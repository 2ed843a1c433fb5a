"""What a release stores: sweep folders, channel files and recordings, and how each was made."""

import contextlib
import os
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np

from afdm_blocks import blocks, channels, dsp, frontends
from afdm_blocks.dsp import air
from afdm_blocks.link import Transmitter
from afdm_blocks.parts.fingerprint import fingerprint
from afdm_blocks.runtime import Flowgraph

#: The flags of each sweep, by its folder's name. Each was run for 64 frames.
SWEEPS = {
    "sweep": {
        "ebn0": "2,8",
        "subcarriers": 32,
        "hold": 2,
        "waveform": "afdm,ofdm",
        "equalizer": "lc-bmmse,mmse",
        "channel": "ntn-3tap,paths.csv",
        "c1_index": 1,
    },
    "coded-deep-fades": {
        "ebn0": "3,7",
        "subcarriers": 32,
        "equalizer": "mmse",
        "code": "1/2",
        "turbo": "0,2",
        "deep_fades": True,
    },
    "deep-fades": {"ebn0": 12, "subcarriers": 32, "hold": "1,2", "deep_fades": True, "bound": True},
    "own-equalizers": {
        "ebn0": 8,
        "subcarriers": 32,
        "hold": 2,
        "equalizer": "mine.py:matched,mine.py:Loaded",
    },
    "channel-files": {
        "ebn0": 6,
        "subcarriers": 32,
        "hold": 2,
        "equalizer": "mmse",
        "channel": "profile.csv,replay.npz",
    },
}

TEXT_FILES = {
    "paths.csv": "delay,doppler,gain_re,gain_im\n0,0.11,0.8,0\n1,-0.2,0,0.5\n3,0.27,-0.3,0.1\n",
    "profile.csv": "# afdm: k_db = 6\ndelay_ns,power_db\n0,0\n2600,-3\n7800,-9\n",
    # It imports no NumPy, whose version would be part of the equalizers' digests.
    "mine.py": """\
from afdm_blocks import dsp


def matched(y, state, scale=1.0):
    return scale * (y[:, None] @ state.matrices().conj())[:, 0]


class Loaded(dsp.AnyEqualizer):
    dense = False

    def __init__(self, loading=2.0):
        self.loading = loading

    def __call__(self, y, state):
        noise_var = self.loading * state.noise_var
        return dsp.equalize(y, state.waveform, state.paths, noise_var, "mmse").symbols
""",
}
#: Links over the channel files, as `seeds.counts` takes them.
FILE_LINKS = [
    {"channel": "profile.csv", "equalizer": "mmse", "hold": 1},
    {"channel": "replay.npz", "equalizer": "mmse", "hold": 2},
    {"channel": "replay.npz", "equalizer": "mmse", "hold": None},
]


def write_inputs():
    """The files that the sweeps and links name, in the current folder."""
    for name, text in TEXT_FILES.items():
        Path(name).write_text(text)
    seconds = np.arange(200)[:, None] / 14e3
    h = np.cos(900 * seconds) * np.exp(2j * np.pi * seconds * [400, -150])
    np.savez("replay.npz", h=h.astype(np.complex64), delays_s=[0, 2e-6], response_rate=14e3)


def digests():
    """Of objects that a user may give to a sweep as parts, or hold in one."""
    objects = {name: channels.model(name) for name in ("awgn", "ntn-3tap", "eva", "tdl-d")}
    for members in map(vars, objects.values()):
        # The last bit of a power in dB depends on the processor's vector instructions.
        members |= {k: v.round(9) for k, v in members.items() if isinstance(v, np.ndarray)}
    made = [
        channels.Profile([0, 2], [0, -3], unit="samples"),
        channels.Replay([[[1, 0.5j]]]),
        *(dsp.Paths([1], [0], [0]), dsp.Waveform(32, 0.1, 0, 4), dsp.Otfs(32, 2), dsp.Qam(16)),
        *(dsp.Ldpc(100, 200), blocks.Clipper(1), blocks.CarrierOffset(1), blocks.PhaseNoise(1)),
        *(blocks.Modulator(), blocks.Demodulator(), blocks.Controller(), blocks.Equalizer("ep")),
        *(blocks.Encoder("1/2", 128), blocks.TurboReceiver("1/2", 128, 2), blocks.Demapper()),
    ]
    objects |= {type(each).__name__: each for each in made}
    return {name: fingerprint(each).digest for name, each in objects.items()}


def sweep_flags(name, frames):
    settings = SWEEPS[name] | {"frames": frames, "workers": 1}
    flags = {f"--{key.replace('_', '-')}": value for key, value in settings.items()}
    return [flag if value is True else f"{flag}={value}" for flag, value in flags.items()]


#: At rate 2/3 its codewords have 1040 bits in 1568, just inside the range of base graph 2.
LAYOUT = air.Layout(n=64, prefix=8, guard=7, burst_frames=16)
PAYLOAD = b"".join(b"%d," % number**3 for number in range(30))
#: Content and code rate of each recording of `PAYLOAD`, in version 2 of the air interface.
RECORDINGS = {
    f"{content}-{code.replace('/', '-')}": (content, code)
    for content in ("file", "stream")
    for code in ("1/2", "2/3")
}


def transmit(name, folder):
    """Write that recording into `folder`, as SigMF with 8-bit samples."""
    content, code = RECORDINGS[name]
    payload, address = folder / "payload", f"{folder / name}.sigmf-meta?datatype=ci8"
    payload.write_bytes(PAYLOAD)
    if content == "file":
        Transmitter(address, payload, layout=LAYOUT, code=code).run("inline")
    else:
        with _as_standard_input(payload):
            _stream(address, code).run("inline")
    payload.unlink()


class _WholeInput(blocks.StreamSource):
    """Waits until its input has been read, since a stream's bursts depend on when bytes arrive."""

    def start(self):
        before = set(threading.enumerate())
        super().start()
        for reader in set(threading.enumerate()) - before:
            reader.join(30)


def _stream(address, code):
    """The chain of `Transmitter`, with a fixed stream number in place of a random one."""
    source, graph = _WholeInput("-", LAYOUT, code=code), Flowgraph()
    header = replace(source.header, stream=9, c1_index=3)
    graph.connect(
        source,
        blocks.BurstEncoder(header),
        blocks.QamMapper(LAYOUT.qam),
        blocks.BurstBuilder(header),
        blocks.PulseShaper(symbol_rate=LAYOUT.n * 15e3, version=header.version),
        frontends.open_sink(address),
    )
    return graph


@contextlib.contextmanager
def _as_standard_input(path):
    kept = os.dup(0)
    try:
        with path.open("rb") as file:
            os.dup2(file.fileno(), 0)
        yield
    finally:
        os.dup2(kept, 0)
        os.close(kept)
