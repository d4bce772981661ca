"""The web server of a site on the test network, spoken to in plain HTTP."""

import json
import re

from scadagw.drivers.s7.simulator import SimulatedPlc
from scadagw.web.server import WebServer
from tests.support.sites import SiteCase

PLC = '[drivers.plc]\ntype = "s7"\nconnect = "127.0.0.1"\n'
POINTS = """
    tag,type,access,max,plc
    bay/1.ü,int,rw,50,DB1.DBW0
    breaker,bool,rw,,DB1.DBX2.0
    gone,int,w,,DB2.DBW0
    lamp,bool,,,DB1.DBX2.1
    note,text
    level,float
"""


class ApiCase(SiteCase):
    web = None

    def serve(self, web='token = "secret"', points=POINTS, drivers=PLC):
        self.plc = self.network.listeners[102] = SimulatedPlc({1: 4})
        self.start(f"{drivers}[web]\n{web}", points)
        self.web = WebServer(self.gateway, self.gateway.site.web, self.network, self._new_worker)
        self.web.start()

    def stop(self):
        web, self.web = self.web, None
        if web:
            web.stop()
            self.run_for(1)
            self.network.cut(web.address.port)
        super().stop()

    def begin(
        self,
        path,
        body=None,
        token="secret",
        host="127.0.0.1:8080",
        method=None,
        headers=(),
        source="127.0.0.1",
    ):
        data = b"" if body is None else body if isinstance(body, bytes) else json.dumps(body).encode()
        path = path if path.startswith("/") else f"/api/v1/{path}"
        lines = [
            f"{method or ('GET' if body is None else 'POST')} {path} HTTP/1.0",
            f"Host: {host}",
            *headers,
        ]
        lines += [f"Content-Length: {len(data)}", *([f"Authorization: Bearer {token}"] if token else [])]
        wire = self.network.dial(self.web.address.port, source)
        wire.send("\r\n".join([*lines, "", ""]).encode() + data)
        return wire

    def events(self, wire, after=0.1):
        self.run_for(after)
        found = re.findall(rb"event: (.*)\ndata: (.*)\n\n", wire.take())
        return [(name.decode(), json.loads(data)) for name, data in found]

    def finish(self, wire):
        head, _, body = wire.take().partition(b"\r\n\r\n")
        self.assertIn(b"application/json", head)
        return int(head.split()[1]), json.loads(body)

    def call(self, *arguments, **options):
        return self.finish(self.begin(*arguments, **options))
