"""The project's decoders, each with good inputs to start from."""

import io
import random
import struct
import zlib
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from scipy.io import savemat

from afdm_blocks import blocks, channels
from afdm_blocks.air.estimation.any_waveform import estimate_burst, pilot_responses
from afdm_blocks.air.format.burst_code import BurstCode, as_rows
from afdm_blocks.air.format.header import Header
from afdm_blocks.air.format.header_v3 import HeaderV3
from afdm_blocks.air.format.layout import Layout
from afdm_blocks.air.format.pilots import WAVEFORMS
from afdm_blocks.air.format.schedule import Schedule
from afdm_blocks.air.station import records
from afdm_blocks.air.station.protocol import StationProtocol
from afdm_blocks.air.transport.stream_erasure_code import ErasureDecoder, ErasureEncoder
from afdm_blocks.air.transport.stream_segmentation import Reassembler, Segmenter
from afdm_blocks.channels.from_file import File
from afdm_blocks.frontends import RecordingSource, ZmqSource
from afdm_blocks.frontends.datatype import Datatype
from afdm_blocks.frontends.gnuradio import message
from afdm_blocks.frontends.recordings.file_formats import wav_header
from afdm_blocks.runtime import Frames
from afdm_blocks.runtime.edges import wire
from afdm_blocks.runtime.edges.protocol import Consumer, Producer
from afdm_blocks.runtime.errors import PeerError
from fuzzing.mutations import damage, damage_value


class Target(NamedTuple):
    """`decode` returns, or raises one of `refusals` with a message of one line."""

    decode: Callable[[bytes], object]
    seeds: list[bytes]
    mutate: Callable[[bytes, random.Random], bytes] = damage
    refusals: tuple[type[Exception], ...] = (ValueError,)


def targets(folder: Path) -> dict[str, Target]:
    """By name. Files are written in `folder`."""
    return {
        "wire": Target(_wire, _WIRE_SEEDS, _damage_header, (wire.WireError, PeerError)),
        "pmt": Target(lambda data: message.PmtReader(data).pmt(), _PMT_SEEDS),
        "tags": Target(_tagged_samples, _TAG_SEEDS),
        "channel": Target(
            partial(_channel_file, folder / "paths.csv"), _CHANNEL_SEEDS + _response_seeds()
        ),
        "burst": Target(_burst_header, _BURST_SEEDS),
        "words": Target(_words, _WORD_SEEDS),
        "file": Target(partial(_coded_file, folder), [_file_packets(folder)]),
        "burst3": Target(_burst_header, _BURST_3_SEEDS),
        "frames3": Target(_frames, _FRAME_SEEDS),
        "file3": Target(partial(_scheduled_file, folder), [_scheduled_packets(folder)]),
        "stream": Target(_stream, [_stream_packets()]),
        "station": Target(_station_codewords, _STATION_SEEDS),
        "wav": Target(partial(_wav_file, folder / "air.wav"), _WAV_SEEDS),
    }


_HELLO = {"kind": "samples", "dtype": "complex64", "graph": ["a -> b"]}
_BATCH = Frames(
    7,
    np.ones((2, 3), np.complex64),
    {"n": 256, "widths": [4, 7], "air": {"text": "x", "raw": b"y", "none": None}},
    {"gains": np.ones((2, 1)), "good": np.ones(2, bool)},
)
_FRAMES, *_ARRAYS = (bytes(part) for part in wire.encode_frames(_BATCH, seq=0))
_WIRE_SEEDS = [
    *[_FRAMES] * 4,
    wire.encode_header("hello", **_HELLO),
    wire.encode_header("credit", count=8),
    wire.encode_header("end", seq=0),
    wire.encode_header("error", reason="it broke"),
]


def _damage_header(header: bytes, rng: random.Random) -> bytes:
    return rng.choice((damage, damage_value))(header, rng)


def _wire(header: bytes) -> None:
    """Offers the message to each end of an edge, before and after its hello."""
    refusals = []
    for kind, greeted in ((Consumer, True), (Producer, True), (Consumer, False)):
        inbox = iter([[header, *_ARRAYS], None])
        transport = SimpleNamespace(peer="the peer", listens=True, remote=True)
        transport.send, transport.trouble, transport.receive = list, str, inbox.__next__
        end = kind(transport, _HELLO)
        end.greeted, end.credit = greeted, 1
        try:
            end.read()
        except (wire.WireError, PeerError) as error:
            refusals.append(str(error))
    if len(refusals) == 3:
        raise wire.WireError("; ".join(refusals))


_PMT_SEEDS = [
    bytes.fromhex(text)
    for text in (
        "0c 00000003 03 00000007 02 0002 6869 05" + "3ff0000000000000" * 2,
        "09 07 02 0001 61 0b 0000000000000001 09 07 02 0001 62 00 06",
        "08 00000002 0a 08 00000002 01 00 3f800000 40000000 07 01 0d ffffffffffffffff",
    )
]
_STAMPS = [
    message.Tag(5, message.RATE_KEY, 3.84e6),
    message.Tag(5, message.AIR_KEY, '{"n": 256, "more": [1, {"a": 2.5}]}'),
    message.Tag(7, message.BREAK_KEY, True),
]
_TAG_SEEDS = [
    message.encode(message.Message(5, _STAMPS, np.ones(4))),
    *(
        struct.pack("<HBQQQ", 0x5FF0, 1, 0, 1, 0)
        + message.serialize_pmt(key)
        + value
        + b"\6"
        + bytes(16)
        for key in (message.RATE_KEY, message.AIR_KEY, "rx_time")
        for value in _PMT_SEEDS
    ),
]


def _tagged_samples(data: bytes) -> None:
    source = ZmqSource("ipc://never-opened", tags=True)
    source._add_message(message.decode(data, tags=True))
    for frames in source.flush():
        wire.decode_header(wire.encode_frames(frames, 0)[0])


_TABLES = (
    "delay,doppler,gain_re,gain_im\n3,-0.25,0.6,0.125\n0,0.5,-0.5,0\n",
    "# afdm: normalize\nDelay (ns);Doppler [Hz];power_db;phase_deg\r\n520,5;-1200;-3,5;90\r\n",
    'A title\n\n"delay_us"\t"doppler_khz"\t"power_db"\t"phase_rad"\tnote\n1.5\t2\t-1\t3.1\tx\n',
    "delay doppler gain_re gain_im\n1e0 0 1 0\n",
    "| Tap # | Normalized delay | Power in [dB] | Fading |\n|-|-:|-:|-|\n| 1 | 0 | -3 | LOS |\n",
    "PathDelays,AveragePathGains\n0,0\n3e-7,-4.5\n",
)
_CHANNEL_SEEDS = [*(table.encode() for table in _TABLES), _TABLES[0].encode("utf-16")]


def _channel_file(path: Path, content: bytes) -> None:
    path.write_bytes(content)
    channels.model(path)
    assert File(path).description.isprintable()


def _response_seeds() -> list[bytes]:
    """Only .npy and MATLAB 4: the CRC of an .npz would hide every change."""
    h = np.exp(0.3j * np.arange(12)[:, None] * [1, -2])
    seeds = []
    for array in (h, h[0], np.array([[0.8, -0.5, np.nan]]), h.real.reshape(2, 1, 1, 1, 1, 3, 4)):
        np.save(stream := io.BytesIO(), array)
        seeds.append(stream.getvalue())
    for arrays in (
        {"pathGains": h, "pathDelays": [0, 1e-6], "sampleTimes": np.arange(12) / 1e4},
        {"h_re": h.real, "h_im": h.imag, "delays_ns": [0, 500], "fs": "14000"},
        {"cfr": h.T, "scs": 15e3, "response_rate": 1e3},
    ):
        savemat(stream := io.BytesIO(), arrays, format="4")
        seeds.append(stream.getvalue())
    return seeds


#: The smallest words, of 28 bytes.
_SMALL = Layout(n=64, prefix=4, guard=16, burst_frames=256)
_FILE = Header(layout=_SMALL, content="file", total=16, code="1/4")
_STREAM = replace(_FILE, content="datagrams", total=0)
_BURST_SEEDS = [
    each.pack()[:-4]
    for each in (Header(), Header(content="file", sequence=2, total=320), _FILE, _STREAM)
]


def _burst_header(body: bytes) -> None:
    """The CRC is made right, since otherwise it would hide every field."""
    packed = body + zlib.crc32(body).to_bytes(4)
    if (header := Header.unpack(packed)) is None:
        raise ValueError("not a header")
    assert header.pack() == packed and header.data_frames > 0


_WORD = BurstCode(_FILE).encode(np.ones((16, _FILE.frame_bits), np.uint8))
_WORD_SEEDS = [(4.0 - 8.0 * _WORD).astype(np.float16).tobytes()]


def _words(data: bytes) -> None:
    """As the LLRs of a burst. A word that passes must be the one that was sent."""
    llrs = np.frombuffer(data.ljust(2 * _WORD.size, b"\0"), np.float16, _WORD.size)
    with np.errstate(invalid="ignore"):
        found = (code := BurstCode(_FILE)).decode(llrs.astype(np.float32), soft=True)
    assert not found.passed.any() or code.rows(found.bits).all()


def _file_packets(folder: Path) -> bytes:
    (folder / "sent").write_bytes(bytes(range(50)))
    source = blocks.FileSource(folder / "sent", _SMALL, code=_FILE.code)
    return np.packbits(next(source.generate()).data[: 6 * 16]).tobytes()


def _stream_packets() -> bytes:
    packer, protector = (
        Segmenter(_STREAM.words.piece_bytes, bounded=True),
        ErasureEncoder(1, multiple=1),
    )
    for datagram in (b"one", b"", bytes(30)):
        packer.add(datagram)
    packer.end()
    packer.close()
    return b"".join(protector.packets(list(packer.segments)) + protector.close())


def _coded_file(folder: Path, data: bytes) -> None:
    """As a burst's packets. Each one's CRC holds but the second's, so there is work to do."""
    size = _FILE.words.packet_bytes
    frames = 16 * min(max(len(data) // size, 1), 16)
    packets = np.frombuffer(data.ljust(size, b"\0"), np.uint8, frames // 16 * size)
    tags = {"header": replace(_FILE, total=frames).to_dict(), "burst_start": 0}
    columns = {"passed": np.arange(frames)[:, None] // 16 != 1}
    with closing(blocks.FileSink(folder / "copy")) as sink:
        sink.process(Frames(0, np.unpackbits(packets).reshape(frames, -1), tags, columns))
    if (state := sink.report()["file"]) != "written":
        raise ValueError(state)
    assert (folder / "copy").read_bytes() == bytes(range(50))


_FILE_3 = HeaderV3(layout=_SMALL, content="file", code="1/2", codeword_bytes=52, left=0)
_BURST_3_SEEDS = [
    each.pack()[:-4]
    for each in (
        _FILE_3,
        HeaderV3(waveform="ofdm", rolloff=0.2, length=7),
        HeaderV3(waveform="otfs", content="datagrams", code="3/4", sequence=9),
        HeaderV3(waveform="ocdm", content="station", code="1/2", address=5, acknowledgement=77),
    )
]
_FRAME_SEEDS = [
    replace(_FILE_3, layout=replace(_SMALL, qam=64), waveform=name, length=5).pack()[:-4]
    + bytes(range(1, 256, 3))
    for name in WAVEFORMS
]
#: Samples in the largest burst that is tried, and the largest prefix, which sizes the tables.
_FUZZED_SAMPLES, _FUZZED_PREFIX = 2000, 12


def _frames(data: bytes) -> None:
    """As a header and then its frames' samples, repeated. Any burst must give finite numbers."""
    header = Header.unpack(data[:18] + zlib.crc32(data[:18]).to_bytes(4))
    if header is None or len(data) == 18:
        raise ValueError("not a burst")
    shape = header.frames, header.layout.frame_length
    if shape[0] * shape[1] > _FUZZED_SAMPLES or header.layout.prefix > _FUZZED_PREFIX:
        raise ValueError("too large to try")
    parts = np.resize(np.frombuffer(data[18:], np.int8), (shape[0], 2 * shape[1]))
    samples = (parts / np.float32(100)).view(np.complex64)
    try:
        channel = estimate_burst(samples, header, fill=len(data) % 2 == 0)
        assert np.isfinite(pilot_responses(samples, header)).all()
        assert np.isfinite(channel.samples).all() and 0 < channel.noise_var < np.inf
        if header.code:
            llrs = np.resize(samples.real, (header.frames, header.layout.frame_bits))
            assert not BurstCode(header).decode(llrs).passed.any()
    except ValueError as error:
        raise AssertionError(f"refused once its header had passed: {error}") from None


def _scheduled_packets(folder: Path) -> bytes:
    (folder / "sent").write_bytes(bytes(range(50)))
    schedule = Schedule([replace(_SMALL, burst_frames=128)], ["1/2"], content="file")
    source = blocks.FileSource(folder / "sent", _SMALL, schedule=schedule)
    return np.packbits(next(source.generate()).data).tobytes()[: 5 * _FILE_3.words.packet_bytes]


def _scheduled_file(folder: Path, data: bytes) -> None:
    """As `_coded_file`, in version 3, whose packets name their own slots."""
    size = _FILE_3.words.packet_bytes
    count = min(max(len(data) // size, 1), 16)
    header = replace(_FILE_3, length=-(-count * _FILE_3.words.n // _SMALL.frame_bits))
    packets = np.frombuffer(data.ljust(size, b"\0"), np.uint8, count * size)
    tags = {"header": header.to_dict(), "burst_start": 0}
    columns = {"passed": np.tile(np.arange(count) != 1, (header.frames, 1))}
    with closing(blocks.FileSink(folder / "copy")) as sink:
        sink.process(Frames(0, as_rows(header, np.unpackbits(packets)), tags, columns))
    if (state := sink.report()["file"]) != "written":
        raise ValueError(state)
    assert (folder / "copy").read_bytes() == bytes(range(50))


def _stream(data: bytes) -> None:
    """As packets whose CRCs hold, of which the second is lost."""
    size, mender, unpacker = _STREAM.words.packet_bytes, ErasureDecoder(), Reassembler(bounded=True)
    packets = [data[at : at + size] for at in range(0, len(data) - size + 1, size) if at != size]
    pieces = [piece for packet in packets for piece in mender.take(packet)] + mender.close()
    given = [datagram for piece in pieces for datagram in unpacker.take(piece)]
    assert sum(map(len, given)) == unpacker.size <= len(data) and unpacker.bytes_lost >= 0
    if not unpacker.ended:
        raise ValueError("no end")


_STATION_SEEDS = [
    b"\0\x7f" + b"".join(records.pack(each).ljust(100, b"\0") for each in codewords)
    for codewords in (
        [[records.Ack(0, 10, ((20, 30), (40, 50))), records.Segment(0, b"\0\3abc\0\0\0")]],
        [[records.Segment(9, b"\0\1x")], [records.Floor(9), records.Segment(12, bytes(80))]],
    )
]


def _station_codewords(data: bytes) -> None:
    """As a header's feedback, and then codewords whose CRCs hold, for a station that has a peer."""
    ends = own, peer = [StationProtocol(4e5, seed=seed) for seed in (0, 1)]
    own.offer([bytes(60)] * 5, 0.0)
    for turn in range(3):
        header, _ = ends[turn % 2].next_burst(0.0)
        assert ends[1 - turn % 2].accepts(header, 0.0)
    # The seeds acknowledge burst 0, which stands for the latest.
    data = data.replace(b"\2\0\0", b"\2" + header.sequence.to_bytes(2), 1)
    header, _ = peer.next_burst(0.0)
    feedback = header.acknowledgement & ~0x7FF | int.from_bytes(data[:2]) & 0x7FF
    header = replace(header, acknowledgement=feedback)
    codewords = [data[at : at + 100] for at in range(2, max(3, len(data)), 100)]
    try:
        assert own.accepts(header, 0.0)
        assert sum(map(len, own.receive(header, codewords, np.ones(8), 0.0))) <= len(data)
        header, packets = own.next_burst(0.0)
    except ValueError as error:
        raise AssertionError(f"the station did not go on: {error}") from None
    assert len(packets) == header.words.each * header.words.packet_bytes
    report = own.report(0.0)
    assert report["packets_acknowledged"] + report["packets_pending"] == 5
    if report["codewords_malformed"]:
        raise ValueError("malformed")


def _wav(*chunks: tuple[bytes, bytes], kind: bytes = b"RIFF") -> bytes:
    body = b"".join(name + struct.pack("<I", len(data)) + data for name, data in chunks)
    return kind + struct.pack("<I", 4 + len(body)) + b"WAVE" + body


_SOUND = bytes(range(48))
_STEREO = (b"fmt ", struct.pack("<HHIIHH", 1, 2, 48_000, 192_000, 4, 16))
_EXTENSIBLE = (b"fmt ", struct.pack("<HHIIHHHHIH14x", 0xFFFE, 4, 8000, 0, 12, 24, 22, 24, 0, 1))
_LONG_SIZES = (b"ds64", struct.pack("<QQQI", 0, len(_SOUND), 0, 0))
_WAV_SEEDS = [
    *(wav_header(Datatype(name), 48e3, len(_SOUND)) + _SOUND for name in ("ru8", "cf32", "rf64")),
    _wav(_STEREO, (b"auxi", struct.pack("<H30xI", 2024, 7_100_000)), (b"data", _SOUND)),
    _wav(_EXTENSIBLE, (b"data", _SOUND), (b"LIST", bytes(8))),
    _wav(_LONG_SIZES, _STEREO, kind=b"RF64") + b"data\xff\xff\xff\xff" + _SOUND,
]


def _wav_file(path: Path, content: bytes) -> None:
    """A file that is accepted gives all the samples that it promises."""
    path.write_bytes(content)
    with closing(RecordingSource(path)) as source:
        source.start()
        try:
            count = sum(map(len, source.generate()))
        except ValueError as error:
            raise AssertionError(f"refused only once it was read: {error}") from None
    assert 0 < count == source.length < len(content)
