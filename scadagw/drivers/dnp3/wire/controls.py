"""The objects that operate outputs."""

from enum import IntEnum

from attrs import astuple, frozen

from scadagw.drivers.dnp3.wire.objects import RELAY_COMMAND, VARIATIONS

NUL, PULSE_ON, PULSE_OFF, LATCH_ON, LATCH_OFF = range(5)
OPERATION, QUEUE, CLEAR, CLOSE, TRIP = 0x0F, 0x10, 0x20, 0x40, 0x80

_RELAY = VARIATIONS[RELAY_COMMAND, 1].layout


class ControlStatus(IntEnum):
    SUCCESS = 0
    TIMEOUT = 1
    NO_SELECT = 2
    FORMAT_ERROR = 3
    NOT_SUPPORTED = 4
    ALREADY_ACTIVE = 5
    HARDWARE_ERROR = 6
    LOCAL = 7
    TOO_MANY_OPERATIONS = 8
    NOT_AUTHORISED = 9
    AUTOMATION_INHIBIT = 10
    PROCESSING_LIMITED = 11
    OUT_OF_RANGE = 12


@frozen
class DeviceStatus:
    """A status as an outstation gave it, which may be one that has no name here."""

    code: int

    def __str__(self) -> str:
        known = self.code <= max(ControlStatus)
        return f"status {self.code}" + (
            f" ({ControlStatus(self.code).name.lower().replace('_', ' ')})" if known else ""
        )


@frozen
class RelayCommand:
    """A control relay output block, without its status."""

    code: int
    count: int = 1
    on_ms: int = 0
    off_ms: int = 0

    def encode(self) -> bytes:
        return _RELAY.pack(*astuple(self), ControlStatus.SUCCESS)

    @classmethod
    def decode(cls, octets: bytes) -> "RelayCommand":
        return cls(*_RELAY.unpack(octets)[:-1])


@frozen
class AnalogCommand:
    variation: int
