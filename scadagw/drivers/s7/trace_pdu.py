"""An S7 PDU in words, for the trace of any network."""

from scadagw.drivers.s7.settings import S7Settings
from scadagw.drivers.s7.wire import pdu
from scadagw.drivers.s7.wire.errors import S7Error
from scadagw.drivers.s7.wire.pdu import Area, Data, Function, Item, ItemCode, Pdu, PduType, Setup
from scadagw.drivers.tracing import first_few, in_hex, name_of, words

_USER_DATA = 7
_LETTERS: dict[int, str] = {
    Area.SEQUENCE: "S",
    Area.SPECIAL: "SM",
    Area.ANALOG_INPUTS: "AI",
    Area.ANALOG_OUTPUTS: "AQ",
    Area.COUNTERS: "C",
    Area.TIMERS: "T",
    Area.COUNTERS_200: "C",
    Area.TIMERS_200: "T",
    Area.HIGH_SPEED_COUNTERS: "HC",
    Area.INPUTS: "I",
    Area.OUTPUTS: "Q",
    Area.MARKERS: "M",
}


def describe_pdu(data: bytes, settings: S7Settings) -> str:
    try:
        message = Pdu.decode(data)
    except S7Error as error:
        return f"{error}: {in_hex(data)}"
    if message.error:
        return f"refusal ref={message.reference}: {pdu.explain_job(message.error)}"
    if message.type not in (PduType.JOB, PduType.REPLY) or not message.parameters:
        kind = (
            "user data"
            if message.type == _USER_DATA
            else name_of(PduType, message.type, f"type {message.type}")
        )
        return words(kind, f"ref={message.reference}", in_hex(message.parameters))
    function = name_of(Function, message.parameters[0], f"function {message.parameters[0]:02x}")
    try:
        details = _details(message, settings.is_s7_200)
    except S7Error as error:
        details = str(error)
    summary = words(function, message.type == PduType.REPLY and "reply", f"ref={message.reference}")
    return f"{summary}: {details}" if details else summary


def _details(message: Pdu, is_s7_200: bool) -> str:
    function, count = message.parameters[0], int.from_bytes(message.parameters[1:2])
    if function == Function.SETUP:
        setup = Setup.decode(message.parameters)
        return f"PDU size {setup.pdu_size}, jobs {setup.jobs}"
    if function not in (Function.READ, Function.WRITE):
        return in_hex(message.parameters[1:])
    if message.type == PduType.JOB:
        items = [_address(item, function, is_s7_200) for item in pdu.decode_items(message.parameters)]
        if function == Function.WRITE:
            written = pdu.decode_data(message.data, count, in_reply=False)
            items = [f"{item} = {in_hex(data.value)}" for item, data in zip(items, written, strict=True)]
        return first_few(items, count)
    if function == Function.WRITE:
        return _results([Data(code) for code in pdu.decode_write_reply(message, count)])
    return _results(pdu.decode_data(message.data, count, in_reply=True))


def _results(results: list[Data]) -> str:
    """Failures come first, each with its item's number, so that none is among those left out."""
    failures = [
        f"item {number} FAILED ({name_of(ItemCode, result.code, f'code {result.code:02x}')})"
        for number, result in enumerate(results, 1)
        if result.code != ItemCode.GOOD
    ]
    good = [in_hex(result.value) or "good" for result in results if result.code == ItemCode.GOOD]
    return first_few([*failures, *good], len(results))


def _address(item: Item, function: int, is_s7_200: bool) -> str:
    """As a point list spells it, with a count of bytes, words or elements."""
    if item.area == Area.DB:
        area = "V" if is_s7_200 and item.db == 1 else f"DB{item.db}.DB"
    elif item.area == Area.PERIPHERALS:
        area = "PI" if function == Function.READ else "PQ"
    else:
        area = _LETTERS.get(item.area, f"area {item.area:02x} ")
    if item.bit is not None:
        return f"{area}{'X' if area.endswith('DB') else ''}{item.start}.{item.bit}"
    if size := pdu.ELEMENT_SIZES.get(item.area):
        first, count = f"{area}{item.start // size}", item.size // size
    elif item.area in pdu.WORD_AREAS:
        first, count = f"{area}W{item.start}", item.size // 2
    else:
        first, count = f"{area}B{item.start}", item.size
    return first if count == 1 else f"{first} x{count}"
