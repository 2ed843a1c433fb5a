"""Ways to damage an input."""

import random
from typing import Any

import msgpack

LARGEST = 1_100_000

_PIECES = [
    *(bytes([byte]) for byte in (*range(14), 0x7F, 0x80, 0xC1, 0xDD, 0xDF, 0xFF)),
    *(bytes([byte]) for byte in b',;\t|"#\n\r .-e([/'),
    *(b"\xff" * 4, b"\x7f\xff\xff\xff", b"\0\0\0\2", b"\xff" * 8, b"\xff\xfe", b"\xef\xbb\xbf"),
    *(b"nan", b"inf", b"1e308", b"-1e308", b"1e-320", b"1,234", "\u2212\u0663\u00b2".encode()),
]
_VALUES = [
    *(None, True, 0, -1, 1, 3, 2**26, 2**31, 2**62, 2**63, 2**64 - 1, 0.5, float("nan")),
    *("", "\n", "bool", "float16", "object", "hello", "end", "credit", "error", "mark", b"x"),
    *([], {}, [0], [1, 0], [2**26, 0], [1] * 9, {b"key": 1}, msgpack.ExtType(1, b"")),
    msgpack.Timestamp(0),
]


def damage(data: bytes, rng: random.Random) -> bytes:
    """One change of bytes: a flip, an insertion, a replacement, a cut or a repetition."""
    start = rng.randrange(len(data) + 1)
    stop = min(len(data), start + rng.choice((0, 1, 1, 2, 4, 8, 40)))
    run, choice = data[start:stop], rng.random()
    if choice < 0.3:
        run = bytes(byte ^ 1 << rng.randrange(8) for byte in run)
    elif choice < 0.7:
        run = rng.choice(_PIECES)
    elif choice < 0.8:
        run = rng.randbytes(len(run))
    elif choice < 0.87:
        run = b""
    elif choice < 0.9:
        return data[:start]
    else:
        run *= rng.choices((2, 40, 2000, 200_000), (60, 35, 4.8, 0.2))[0]
    return (data[:start] + run + data[stop:])[:LARGEST]


def damage_value(packed: bytes, rng: random.Random) -> bytes:
    """One value of a msgpack map swapped for an odd one, which gets past the msgpack parser."""
    try:
        return msgpack.packb(_swapped(msgpack.unpackb(packed), rng))
    except (ValueError, TypeError, RecursionError, msgpack.UnpackException):
        return damage(packed, rng)


def _swapped(value: Any, rng: random.Random) -> Any:
    if not isinstance(value, dict | list) or not value or rng.random() < 0.15:
        return rng.choice(_VALUES)
    key = rng.choice(list(value)) if isinstance(value, dict) else rng.randrange(len(value))
    if rng.random() < 0.1:
        del value[key]
    else:
        value[key] = _swapped(value[key], rng)
    return value
