"""S7's networks, its PDU, and what a PLC's memory holds."""

from contextlib import suppress
from zoneinfo import ZoneInfo

from scadagw.drivers.s7.wire import fdl, iso, mpi, pdu, soe, values
from scadagw.drivers.s7.wire.errors import S7Error
from scripts.fuzz.target import Target, pieces
from scripts.fuzz.targets.traces import examples

_ZONE = ZoneInfo("Europe/Berlin")
_TYPES = [
    *values.NUMBERS.values(),
    values.COUNTER,
    values.COUNTER_200,
    values.LONG_200,
    *(values.calendar_type(name, _ZONE, as_text=text) for name in values.CALENDARS for text in (False, True)),
    *(values.string_type(8, header) for header in range(3)),
]
_ITEMS = [pdu.Item(pdu.Area.DB, 1, 0, 4), pdu.Item(pdu.Area.DB, 1, 8, 1)]
_MEMORY = [
    "07ea07010400000000000000",
    "260701120000000400000000",
    "080361626300000000000000",
    "0001000100000009",
]


def _iso(data: bytes) -> None:
    parser = iso.IsoParser()
    for piece in pieces(data):
        parser.feed(piece)
        list(iter(parser.next_unit, None))


def _ppi(data: bytes) -> None:
    parser = fdl.FdlParser()
    for piece in pieces(data):
        parser.feed(piece)


def _mpi(data: bytes) -> None:
    for is_short in (False, True):
        with suppress(S7Error):
            mpi.unwrap(data, is_short=is_short)
    parser = mpi.BlockParser()
    next((block for octet in data if (block := parser.feed(octet)) is not None), None)


def _ibh(data: bytes) -> None:
    parser = mpi.IbhParser()
    for piece in pieces(data):
        for packet in parser.feed(piece):
            mpi.ibh_unwrap(packet.data, from_plc=packet.from_converter)


def _pdu(data: bytes) -> None:
    """Read as everything that it might be, since a reply does not have to fit its job."""
    unit = pdu.Pdu.decode(data)
    for read in (
        lambda: pdu.Setup.decode(unit.parameters),
        lambda: pdu.decode_data(unit.data, len(pdu.decode_items(unit.parameters)), in_reply=False),
        lambda: pdu.decode_read_reply(unit, _ITEMS[:1]),
        lambda: pdu.decode_read_reply(unit, _ITEMS),
        lambda: pdu.decode_write_reply(unit, 1),
    ):
        with suppress(S7Error):
            read()


def _memory(data: bytes) -> None:
    memory = data.ljust(16, b"\0")
    for each in _TYPES:
        with suppress(S7Error):
            each.decode(memory[: each.size])
    if reading := soe.decode_stamp(memory):
        values.to_milliseconds(reading, _ZONE)
    header = soe.Header.decode(memory[: soe.HEADER.size], soe.event_size(2))
    assert header.oldest < header.capacity


TARGETS = {
    "s7-iso": Target(_iso, lambda: examples("iso"), (S7Error,)),
    "s7-ppi": Target(_ppi, lambda: examples("ppi")),
    "s7-mpi": Target(_mpi, lambda: examples("mpi"), (S7Error,)),
    "s7-ibh": Target(_ibh, lambda: examples("ibh"), (S7Error,)),
    "s7-pdu": Target(_pdu, lambda: [frame[7:] for frame in examples("iso")], (S7Error,)),
    "s7-memory": Target(_memory, lambda: map(bytes.fromhex, _MEMORY), (S7Error,)),
}
