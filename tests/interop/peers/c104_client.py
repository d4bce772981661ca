"""An IEC 104 client on c104: `c104_client.py PORT`, for station 1 on loopback.

    gi | counters | clock | test
    send TYPE IOA VALUE [select]

c104 calls some refusals a success, so the "reply" lines show the replies as they came.
"""

import sys
import time

import c104
from c104_shared import emit, obey, plain, set_value


# c104 checks a callback's parameter names and annotations.
def on_value(
    point: c104.Point, previous_info: c104.Information, message: c104.IncomingMessage
) -> c104.ResponseState:
    emit(
        "point",
        type=int(message.type),
        ioa=point.io_address,
        value=plain(point.value),
        quality=plain(point.quality),
        time=point.recorded_at and point.recorded_at.isoformat(timespec="milliseconds"),
        cause=int(message.cot),
    )
    return c104.ResponseState.NONE


def on_point(client: c104.Client, station: c104.Station, io_address: int, point_type: c104.Type) -> None:
    station.add_point(io_address=io_address, type=point_type).on_receive(on_value)


def on_raw(connection: c104.Connection, data: bytes) -> None:
    if len(data) >= 15 and data[6] >= 45:
        emit("reply", type=data[6], cause=data[8])


def main(port):
    def handle(word, number=None, ioa=None, value=None, select=None):
        if word != "send":
            emit("attempt")
            return requests[word](common_address=1)
        point = station.get_point(int(ioa)) or station.add_point(int(ioa), c104.Type(int(number)))
        point.command_mode = c104.CommandMode.SELECT_AND_EXECUTE if select else c104.CommandMode.DIRECT
        set_value(point, value)
        # c104 can miss a select's confirmation that comes quickly, and then never executes.
        for _ in range(4 if select else 1):
            emit("attempt")
            if point.transmit(cause=c104.Cot.ACTIVATION):
                return True
        return False

    client = c104.Client(command_timeout_ms=3000)
    client.on_new_point(on_point)
    link = client.add_connection(ip="127.0.0.1", port=port, init=c104.Init.NONE)
    link.on_receive_raw(on_raw)
    station = link.add_station(common_address=1)
    requests = {
        "gi": link.interrogation,
        "counters": link.counter_interrogation,
        "clock": link.clock_sync,
        "test": link.test,
    }
    client.start()
    while link.state != c104.ConnectionState.OPEN:
        time.sleep(0.1)
        if link.state == c104.ConnectionState.OPEN_MUTED:  # c104 sometimes forgets to send its STARTDT
            link.unmute()
    obey(handle)
    client.stop()


if __name__ == "__main__":
    main(int(sys.argv[1]))
