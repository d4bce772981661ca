"""An IEC 104 server on c104: `c104_server.py PORT TYPE...`, with station 1 on loopback.

Each TYPE has a point at that address. A command of type T is at 100 + T, and with a select at 200 + T.

    set IOA VALUE [QUALITY]    change a point, and send it spontaneously
    floats CA,IOA,VALUE ...    set short floats, adding any that is new, and send nothing
    refuse                     answer commands negatively from now on
"""

import sys
import threading

import c104
from c104_shared import emit, obey, plain, set_value

refusing = threading.Event()


# c104 checks a callback's parameter names and annotations.
def on_command(
    point: c104.Point, previous_info: c104.Information, message: c104.IncomingMessage
) -> c104.ResponseState:
    emit("operate", ioa=point.io_address, value=plain(point.value))
    return c104.ResponseState.FAILURE if refusing.is_set() else c104.ResponseState.SUCCESS


def main(port, *types):
    def handle(word, *rest):
        return {"set": send, "floats": set_floats, "refuse": refusing.set}[word](*rest)

    def set_floats(*words):
        for word in words:
            ca, ioa, value = map(int, word.split(","))
            if (ca, ioa) not in floats:
                owner = server.get_station(ca) or server.add_station(ca)
                floats[ca, ioa] = owner.add_point(io_address=ioa, type=c104.Type.M_ME_NC_1)
            floats[ca, ioa].value = float(value)

    def send(ioa, value, quality=None):
        point = station.get_point(int(ioa))
        set_value(point, value)
        if quality:
            point.quality = c104.Quality(int(quality, 0))
        return point.transmit(cause=c104.Cot.SPONTANEOUS)

    floats = {}
    server = c104.Server(ip="127.0.0.1", port=port)
    station = server.add_station(common_address=1)
    for number in types:
        station.add_point(io_address=number, type=c104.Type(number))
    for number in (*range(45, 52), *range(58, 65)):
        modes = {100: c104.CommandMode.DIRECT}
        if number not in (51, 64):
            modes[200] = c104.CommandMode.SELECT_AND_EXECUTE
        for base, mode in modes.items():
            point = station.add_point(io_address=base + number, type=c104.Type(number), command_mode=mode)
            point.on_receive(on_command)
    server.start()
    obey(handle)
    server.stop()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
