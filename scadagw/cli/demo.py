"""`scadagw demo`: a simulated substation and its gateway, on loopback."""

import os
import secrets
import socket
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from scadagw.channel.address import Peer
from scadagw.cli.run import run_site
from scadagw.cli.service import SiteService
from scadagw.demo.substation import Substation, write_site
from scadagw.site.loader import load_site

_LOOPBACK = "127.0.0.1"
_GUIDE = """
The demo substation is running. Stop it with Ctrl-C.

  Simulated S7 PLC   {plc}  (rack 0, slot 2)
  DNP3 outstation    {dnp3}  (station 10, master 1)
  IEC 104 server     {iec104}  (common address 1)
  Console            {console}
  HTTP API           {api}
  Token              {token}
  Site files         {folder}

Open the console in a browser; or read a value, trip the breaker, close it, and look at the links:

  curl {api}/tags/feeder1.current
  curl {api}/tags/feeder1.closed/command -H "Authorization: Bearer {token}" -d '{{"kind": "trip"}}'
  curl {api}/tags/feeder1.closed/command -H "Authorization: Bearer {token}" -d '{{"kind": "close"}}'
  curl {api}/drivers

From a DNP3 master, the current is AI 0, and the breaker is BI 0 and BO 0.
From an IEC 104 client, they are 1001 and 1004, with a double command at 2001.
"""


def run_demo(web: Peer | None, reactor: Any) -> int:
    substation = Substation(reactor)
    plc = Peer(_LOOPBACK, reactor.listenTCP(0, substation.plc, interface=_LOOPBACK).getHost().port)
    token = "$SCADAGW_TOKEN"  # the user's own is never printed
    if not os.environ.get("SCADAGW_TOKEN", "").strip():
        token = os.environ["SCADAGW_TOKEN"] = secrets.token_hex(8)

    with TemporaryDirectory(prefix="scadagw-demo-") as folder:

        def started(service: SiteService) -> None:
            substation.start()
            addresses = dict(service.addresses())
            guide = _GUIDE.format(
                plc=plc,
                dnp3=addresses["scada"],
                iec104=addresses["dispatch"],
                api=f"{addresses['the API']}/api/v1",
                console=addresses["the API"],
                token=token,
                folder=folder,
            )
            print(guide, flush=True)

        path = write_site(
            Path(folder),
            plc=plc,
            dnp3=_usual_or_free(20000),
            iec104=_usual_or_free(2404),
            web=web or _usual_or_free(8080),
        )
        return run_site(load_site(path), reactor, started)


def _usual_or_free(port: int) -> Peer:
    try:
        socket.create_server((_LOOPBACK, port)).close()
    except OSError:
        port = 0
    return Peer(_LOOPBACK, port)
