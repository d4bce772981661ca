"""ISO-on-TCP (RFC 1006): TPKT frames that each hold one COTP unit."""

import struct

from attrs import frozen

from scadagw.drivers.s7.wire.errors import S7Error

MAX_PDU = 4096

_TPKT = struct.Struct(">BxH")
_CONNECT = struct.Struct(">BHHx")
_REQUEST, _CONFIRM, _DISCONNECT, _ERROR, _DATA = 0xE0, 0xD0, 0x80, 0x70, 0xF0
_OWN_TSAP, _REMOTE_TSAP, _UNIT_SIZE = 0xC1, 0xC2, 0xC0
_LAST_FRAGMENT = 0x80


@frozen
class Connect:
    """A connect request, or its confirmation, which repeats the request's reference as `destination`."""

    is_confirm: bool
    source: int
    destination: int
    calling_tsap: bytes
    called_tsap: bytes

    def encode(self) -> bytes:
        unit = _CONNECT.pack(_CONFIRM if self.is_confirm else _REQUEST, self.destination, self.source)
        # A LOGO needs this order, and an S7-1500 needs units of 1024 bytes for large reads.
        parameters = ((_OWN_TSAP, self.calling_tsap), (_REMOTE_TSAP, self.called_tsap), (_UNIT_SIZE, b"\x0a"))
        unit += b"".join(bytes([code, len(value)]) + value for code, value in parameters)
        return _frame(bytes([len(unit)]) + unit)


@frozen
class Disconnect:
    pass


Unit = Connect | Disconnect | bytes


def encode_data(pdu: bytes) -> bytes:
    return _frame(bytes([2, _DATA, _LAST_FRAGMENT]) + pdu)


def _frame(unit: bytes) -> bytes:
    return _TPKT.pack(3, len(unit) + _TPKT.size) + unit


class IsoParser:
    """TPKT has no marker to resynchronise on, so after an S7Error the connection must be closed."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._fragments = b""

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def next_unit(self) -> Unit | None:
        """The next unit that is complete. Data comes as a whole PDU."""
        while len(self._buffer) >= _TPKT.size:
            version, length = _TPKT.unpack_from(self._buffer)
            if version != 3 or not 7 <= length <= MAX_PDU + 7:
                raise S7Error("this is not ISO-on-TCP")
            if len(self._buffer) < length:
                break
            unit = bytes(self._buffer[_TPKT.size : length])
            del self._buffer[:length]
            decoded = self._decode(unit)
            if decoded is not None:
                return decoded
        return None

    def _decode(self, unit: bytes) -> Unit | None:
        header_end, kind = unit[0] + 1, unit[1] & 0xF0
        if not 3 <= header_end <= len(unit):
            raise S7Error("a COTP header has an impossible length")
        if kind in (_REQUEST, _CONFIRM):
            return _decode_connect(unit[1:header_end])
        if kind in (_DISCONNECT, _ERROR):
            return Disconnect()
        if kind != _DATA:
            raise S7Error(f"unknown COTP unit {unit[1]:02x}")
        self._fragments += unit[header_end:]
        if len(self._fragments) > MAX_PDU:
            raise S7Error("a PDU is too long")
        if not unit[2] & _LAST_FRAGMENT:
            return None
        pdu, self._fragments = self._fragments, b""
        return pdu or None


def _decode_connect(header: bytes) -> Connect:
    if len(header) < _CONNECT.size:
        raise S7Error("a COTP connect unit is cut short")
    kind, destination, source = _CONNECT.unpack_from(header)
    parameters, rest = {}, header[_CONNECT.size :]
    while rest:
        if len(rest) < 2 or len(rest) < 2 + rest[1]:
            raise S7Error("a COTP parameter is cut short")
        parameters[rest[0]], rest = rest[2 : 2 + rest[1]], rest[2 + rest[1] :]
    tsaps = parameters.get(_OWN_TSAP, b""), parameters.get(_REMOTE_TSAP, b"")
    return Connect(kind & 0xF0 == _CONFIRM, source, destination, *tsaps)
