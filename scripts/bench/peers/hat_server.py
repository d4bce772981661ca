"""An IEC 104 server on hat-drivers, for one client: `hat_server.py PORT`, with station 1 on loopback.

build IOA,VALUE,TIME_MS ...    make spontaneous M_ME_TF_1 messages of these
send                           send them, and wait for the last acknowledgement
"""

import asyncio
import sys
from datetime import UTC, datetime

from hat.drivers import iec104, net

GOOD = iec104.MeasurementQuality(False, False, False, False, False)


def message(word: str) -> iec104.DataMsg:
    address, value, milliseconds = map(int, word.split(","))
    return iec104.DataMsg(
        is_test=False,
        originator_address=0,
        asdu_address=1,
        io_address=address,
        data=iec104.FloatingData(iec104.FloatingValue(value), GOOD),
        time=iec104.time_from_datetime(datetime.fromtimestamp(milliseconds / 1000, UTC)),
        cause=iec104.DataResCause.SPONTANEOUS,
    )


async def main(port: int) -> None:
    connected: asyncio.Future[iec104.Connection] = asyncio.Future()
    server = await iec104.listen(connected.set_result, net.TcpAddress("127.0.0.1", port))
    print("ready")
    messages = []
    while line := await asyncio.to_thread(sys.stdin.readline):
        verb, *words = line.split()
        if verb == "build":
            messages = [message(word) for word in words]
        else:
            await (await connected).send(messages, wait_ack=True)
        print('{"ev": "done"}')
    await server.async_close()


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1])))
