"""What the two c104 scripts share. c104 is under the GPL, so it runs only in a process of its own."""

import json
import os
import sys

import c104

# From a word on stdin to c104's value, by type.
_READERS = {
    (1, 30, 45, 58): lambda text: bool(int(text)),
    (3, 31, 46, 59): lambda text: c104.Double(int(text)),
    (47, 60): lambda text: c104.Step(int(text)),
    (5, 32): lambda text: c104.Int7(int(text)),
    (7, 33, 51, 64): lambda text: c104.Byte32(int(text).to_bytes(4, "little")),
    (9, 21, 34, 48, 61): lambda text: c104.NormalizedFloat(float(text)),
    (11, 35, 49, 62): lambda text: c104.Int16(int(text)),
    (13, 36, 50, 63): float,
    (15, 37): int,
}


def emit(kind, **fields):
    # One write, on a line of its own: c104 prints to the same pipe, in pieces.
    os.write(1, f"\n{json.dumps({'ev': kind, **fields})}\n".encode())


def set_value(point, text):
    point.value = next(read for types, read in _READERS.items() if int(point.type) in types)(text)


def plain(value):
    if value is None or isinstance(value, (bool, int, float)):
        return value
    if isinstance(value, c104.NormalizedFloat):
        return float(value)
    if isinstance(value, c104.Byte32):
        return int.from_bytes(bytes(value), "little")
    return value.value if hasattr(value, "value") else int(value)


def obey(handle):
    """Each line on stdin ends with one "done" or "error"."""
    emit("ready")
    for line in sys.stdin:
        try:
            emit("done", ok=handle(*line.split()))
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            emit("error", error=repr(error))
