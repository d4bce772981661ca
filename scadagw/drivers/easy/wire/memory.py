"""The relay's commands, its objects, and the name of each field in them."""

from collections.abc import Callable, Iterator
from enum import IntEnum

from attrs import evolve, frozen

from scadagw.drivers.easy.wire.frames import EasyError

COMMANDS = {
    name: 0xC0 + number
    for number, name in enumerate(
        (
            *("stop", "run", "begin_program_write", "end_program_write", "system_test"),
            *("toggle_retention", "toggle_start_mode", "toggle_led", "buttons_on", "buttons_off"),
            *("debounce_on", "debounce_off", "summer_time_on", "summer_time_off"),
            *("remote_on", "clear_display", "remote_off", "fetch_value", "order_book_on", "order_book_off"),
        )
    )
}
DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
NOT_SET = -1
END_OF_BOOK = 0x1F

_MODELS = {
    0x01: "412-DC-R",
    0x03: "412-DC-RC/TCX",
    0x0F: "620-DC-TC/TCX",
    0x80: "412-AC-R",
    0x82: "412-AC-RC/RCX",
    0x8E: "618-AC-RC/RCX",
}
_LENGTHS_SIZE = 3  # the program starts with its own length and that of its parameters
_FLAGS = {
    ("type", 0x00): "analog clock large send_receive start_up language_prompt summer_time ac",
    ("status", 0x01): "running password program test card i2c_busy saving_parameters saving_program",
    ("fault", 0x02): "eeprom eeprom_silent clock display low_ac network no_display initialising",
    ("needs", 0x03): "analog clock large send_receive buttons retention buttons_on debounce_off",
    ("key", 0x0F): "left up down right esc ok del pen",
}


class Object(IntEnum):
    PROGRAM = 0
    IMAGE = 1
    CLOCK = 2
    DISPLAY = 3
    SPECIAL = 4
    BOOK = 5


SIZES = {Object.PROGRAM: 0x700, Object.IMAGE: 0x55, Object.CLOCK: 3}


@frozen
class Field:
    """A number, low byte first; or `width` bits of one byte. Only one with a `most` can be written."""

    object: Object
    offset: int
    size: int = 1
    most: int | None = None
    shift: int = 0
    width: int | None = None

    @property
    def end(self) -> int:
        return self.offset + self.size

    def decode(self, raw: bytes) -> int:
        """Raises EasyError."""
        number = int.from_bytes(raw, "little")
        return number if self.width is None else number >> self.shift & (1 << self.width) - 1

    def encode(self, value: int, current: bytes = b"") -> bytes:
        """`current` is the byte that holds a field of bits. Raises EasyError."""
        self._require(value)
        if self.width is None:
            return value.to_bytes(self.size, "little")
        return bytes([int.from_bytes(current) & ~((1 << self.width) - 1 << self.shift) | value << self.shift])

    def _require(self, value: int) -> None:
        if self.most is None or not 0 <= value <= self.most:
            raise EasyError("it is read-only" if self.most is None else f"it holds 0 to {self.most}")


class _SwitchTime(Field):
    def decode(self, raw: bytes) -> int:
        return NOT_SET if raw[1] & 0x80 else super().decode(raw)

    def encode(self, value: int, current: bytes = b"") -> bytes:
        return b"\0\x80" if value == NOT_SET else super().encode(value)


class _Clock(Field):
    """In minutes since Monday began."""

    def decode(self, raw: bytes) -> int:
        day, hour, minute = raw
        if day > 6 or hour > 23 or minute > 59:
            raise EasyError(f"{raw.hex()} is not a time")
        return (day * 24 + hour) * 60 + minute

    def encode(self, value: int, current: bytes = b"") -> bytes:
        self._require(value)
        return bytes([value // 1440, value // 60 % 24, value % 60])


class _Model(Field):
    def decode(self, raw: bytes) -> int:
        return raw[0] & 0x8F  # the other bits are settings


CLOCK = _Clock(Object.CLOCK, 0, 3, 7 * 1440 - 1)


def _bit(place: Object, offset: int, number: int, *, is_writable: bool = False) -> Field:
    return Field(place, offset + number // 8, 1, 1 if is_writable else None, number % 8, 1)


def _image() -> Iterator[tuple[str, Field]]:
    image = Object.IMAGE
    for (group, offset), names in _FLAGS.items():
        yield group, Field(image, offset)
        yield from ((f"{group}.{name}", _bit(image, offset, n)) for n, name in enumerate(names.split()))
    plain = {"firmware": 4, "language": 5, "weekday": 6, "hour": 7, "minute": 8}
    yield "model", _Model(image, 0)
    plain |= {"i7.value": 9, "i8.value": 10, "compared_minute": 0x53, "extension": 0x54}
    yield from ((name, Field(image, offset)) for name, offset in plain.items())
    for letter, offset, count in (
        ("i", 0x0C, 16),
        ("t", 0x10, 8),
        ("c", 0x11, 8),
        ("w", 0x12, 4),
        ("a", 0x13, 8),
    ):
        for n in range(count):
            yield f"{letter}{n + 1}", _bit(image, offset, n)
            if letter != "i":
                yield f"{letter}{n + 1}.output", _bit(image, offset, n)
    for letter, offset, count in (
        ("m", 0x14, 16),
        ("q", 0x16, 8),
        ("s", 0x17, 8),
        ("d", 0x18, 8),
        ("r", 0x19, 16),
    ):
        yield from ((f"{letter}{n + 1}", _bit(image, offset, n, is_writable=True)) for n in range(count))
    for n in range(8):
        yield f"t{n + 1}.status", Field(image, 0x1B + 4 * n)
        yield f"t{n + 1}.value", Field(image, 0x1C + 4 * n, 2, 9999)
        yield f"t{n + 1}.random", Field(image, 0x1E + 4 * n)
        yield f"c{n + 1}.status", Field(image, 0x3B + 3 * n)
        yield f"c{n + 1}.value", Field(image, 0x3C + 3 * n, 2, 9999)


def _parameters() -> Iterator[tuple[str, Field]]:
    program = Object.PROGRAM

    def control(name: str, offset: int, **parts: tuple[int, int, int]) -> Iterator[tuple[str, Field]]:
        yield f"{name}.menu", _bit(program, offset, 6, is_writable=True)
        yield f"{name}.running", _bit(program, offset, 7)
        yield from ((f"{name}.{part}", Field(program, offset, 1, *bits)) for part, bits in parts.items())

    yield "program.length", Field(program, 0, 2)
    yield "program.name", Field(program, 5, 8)
    for n in range(8):
        yield from control(f"t{n + 1}", 0x10 + 3 * n, mode=(4, 0, 3), base=(2, 3, 2))
        yield f"t{n + 1}.setpoint", Field(program, 0x11 + 3 * n, 2, 9999)
        yield from control(f"c{n + 1}", 0x28 + 3 * n)
        yield f"c{n + 1}.setpoint", Field(program, 0x29 + 3 * n, 2, 9999)
        yield from control(f"a{n + 1}", 0x94 + 2 * n, at_most=(1, 0, 1), mode=(2, 1, 2))
        yield f"a{n + 1}.setpoint", Field(program, 0x95 + 2 * n, 1, 99)
    for n in range(4):
        yield f"w{n + 1}.running", _bit(program, 0x40 + 21 * n, 7)
        for channel in range(4):
            name, at = f"w{n + 1}.{channel + 1}", 0x41 + 21 * n + 5 * channel
            parts = {"first_day": (7, 0, 3), "last_day": (7, 3, 3), "overnight": (1, 6, 1), "menu": (1, 7, 1)}
            yield from ((f"{name}.{part}", Field(program, at, 1, *bits)) for part, bits in parts.items())
            yield f"{name}.on", _SwitchTime(program, at + 1, 2, 1439)
            yield f"{name}.off", _SwitchTime(program, at + 3, 2, 1439)


FIELDS = dict([*_image(), *_parameters(), ("clock", CLOCK)])

HIGHEST = {name: field.most for name, field in FIELDS.items() if field.most is not None}
HIGHEST |= {"i7.value": 99, "i8.value": 99, "weekday": 6, "hour": 23, "minute": 59}

AS_TEXT: dict[str, Callable[[int], str]] = {
    "model": lambda code: _MODELS.get(code, f"unknown ({code:02X})"),
    "firmware": lambda code: f"{code >> 4}.{code & 15}",
    "clock": lambda minutes: f"{DAYS[minutes // 1440]} {minutes // 60 % 24:02}:{minutes % 60:02}",
}


def raw_field(place: Object, offset: int, size: int, bit: int | None) -> Field:
    """It can be written only if that cuts no named field, and touches no state of the relay's own."""
    field = Field(place, offset, size) if bit is None else _bit(place, offset, bit)
    touched = _touched(field)
    is_whole = all(field.offset <= each.offset and each.end <= field.end for each in touched)
    if bit is not None:
        is_whole = all(
            each.width == 1 and each.most is not None
            for each in touched
            if each.width is None or each.shift <= bit < each.shift + each.width
        )
    covered = {at for each in touched if each.most is not None for at in range(each.offset, each.end)}
    is_ours = place is not Object.IMAGE or covered >= set(range(field.offset, field.end))
    is_ours &= place is not Object.PROGRAM or offset >= _LENGTHS_SIZE
    return evolve(field, most=2 ** (field.width or 8 * size) - 1 if is_whole and is_ours else None)


def check_write(field: Field, data: bytes) -> None:
    """Raises EasyError unless each named field in these bytes stays within its limits."""
    for each in _touched(field):
        if each.most is not None:
            each.encode(each.decode(data[each.offset - field.offset : each.end - field.offset]), b"\0")


def _touched(field: Field) -> list[Field]:
    return [
        each
        for each in FIELDS.values()
        if each.object is field.object and each.offset < field.end and field.offset < each.end
    ]


def book_entry(place: Object, offset: int) -> bytes:
    return (offset << 4 | place).to_bytes(2, "little")
