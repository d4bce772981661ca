"""One table: what each protocol's commands, quality and time become in each of the others."""

from scadagw.drivers.s7.simulator import SimulatedPlc
from tests.drivers.dnp3.support import Dnp3Peer, stamp
from tests.drivers.iec104.support import TIME, Iec104Peer, asdu, caused
from tests.support.sites import START, SiteCase

SITE = """
    [drivers]
    scada = { type = "dnp3-outstation", listen = "127.0.0.1:1", station = 10, unsolicited = false }
    dispatch = { type = "iec104-server", listen = "127.0.0.1:2" }
    rtu = { type = "dnp3-master", connect = "127.0.0.1:3", station = 10, scan = "1h", control = "direct" }
    ied = { type = "iec104-client", connect = "127.0.0.1:4", start_up = [] }
    plc = { type = "s7", connect = "127.0.0.1:5", scan = "100ms" }
"""
POINTS = """
    tag,type,access,rtu,ied,plc,scada,dispatch
    rtu.switch,bool,w,BO 0,,,,C_SC_NA_1 1 | C_DC_NA_1 1
    rtu.float,float,w,AO 0,,,,C_SE_NC_1 1 | C_SE_NA_1 1 scale=100
    rtu.int,int,w,AO 1 command_variation=2,,,,C_SE_NB_1 1
    ied.single,bool,w,,C_SC_NA_1 1,,BO 1,C_SC_NA_1 2
    ied.double,bool,w,,C_DC_NA_1 2,,BO 2,C_DC_NA_1 2
    ied.float,float,w,,C_SE_NC_1 3,,AO 1,C_SE_NC_1 2
    ied.fraction,float,w,,C_SE_NA_1 4 scale=100,,AO 2,
    plc.bit,bool,rw,,,DB1.DBX0.0,,C_SC_NA_1 3
    plc.breaker,bool,w,,,DB1.DBX0.1 use=trip | DB1.DBX0.2 use=close,,C_DC_NA_1 3
    plc.word,float,rw,,,DB1.DBW2 as=int scale=0.1,,C_SE_NC_1 3
    rtu.state,bool,,BI 0,,,,M_SP_TB_1 11
    rtu.position,double-bit,,DBI 0,,,,M_DP_TB_1 12
    rtu.value,float,,AI 0,,,,M_ME_TF_1 13
    rtu.count,int,,CI 0,,,,M_IT_TB_1 14
    ied.state,bool,,,M_SP_TB_1 11,,BI 0,M_SP_TB_1 21
    ied.position,double-bit,,,M_DP_TB_1 12,,DBI 0,
    ied.value,float,,,M_ME_TF_1 13,,AI 0,M_ME_TF_1 23
    ied.count,int,,,M_IT_TB_1 14,,CI 0,
    plc.position,double-bit,,,,DB1.DBX4.0,,M_DP_NA_1 32
    plc.value,float,,,,DB1.DBF6,,M_ME_NC_1 33
"""
ONE_AND_A_HALF = "00 00 c0 3f"
EARLIER, EARLIER_CP56 = stamp(START - 1), f"1f {TIME[3:]}"


def relay(index, code, on=0, count=1):
    return f"0c 01 28 01 00 {index:02x} 00 {code:02x} {count:02x} {on.to_bytes(4, 'little').hex(' ')} 00 00 00 00 00"


def analog(index, variation, value):
    return f"29 {variation:02x} 28 01 00 {index:02x} 00 {value} 00"


def event(header, body):
    return f"{header} 28 01 00 00 00 {body} {EARLIER}"


def order(type_id, ioa, body):
    return asdu(type_id, 6, ioa, body)


def report(type_id, ioa, body):
    return asdu(type_id, 3, ioa, f"{body} {EARLIER_CP56}")


# Who sends what, and who must get what. None is a refusal, with nothing passed on.
TABLE = [
    ("dispatch", order(45, 1, "01"), "rtu", relay(0, 0x03)),
    ("dispatch", order(45, 1, "0c"), "rtu", relay(0, 0x04)),
    ("dispatch", order(45, 1, "05"), "rtu", relay(0, 0x01, 500)),
    ("dispatch", order(45, 1, "09"), "rtu", relay(0, 0x01, 2000)),
    ("dispatch", order(45, 1, "04"), "rtu", relay(0, 0x81, 500)),
    ("dispatch", order(46, 1, "05"), "rtu", relay(0, 0x81, 500)),
    ("dispatch", order(46, 1, "0a"), "rtu", relay(0, 0x41, 2000)),
    ("dispatch", order(46, 1, "0e"), "rtu", relay(0, 0x03)),
    ("dispatch", order(46, 1, "03"), "rtu", None),
    ("dispatch", order(50, 1, f"{ONE_AND_A_HALF} 00"), "rtu", analog(0, 3, ONE_AND_A_HALF)),
    ("dispatch", order(48, 1, "00 c0 00"), "rtu", analog(0, 3, "00 00 48 c2")),
    ("dispatch", order(49, 1, "fe ff 00"), "rtu", analog(1, 2, "fe ff")),
    ("dispatch", order(45, 2, "04"), "ied", order(45, 1, "04")),
    ("dispatch", order(46, 2, "0e"), "ied", order(46, 2, "0e")),
    ("dispatch", order(46, 2, "25"), "ied", order(46, 2, "25")),
    ("dispatch", order(50, 2, f"{ONE_AND_A_HALF} 41"), "ied", order(50, 3, f"{ONE_AND_A_HALF} 41")),
    ("dispatch", order(45, 3, "01"), "plc", "01 00 00 00, then 01 00 00 00"),
    ("dispatch", order(45, 3, "00"), "plc", "00 00 00 00, then 00 00 00 00"),
    ("dispatch", order(45, 3, "05"), "plc", "01 00 00 00, then 00 00 00 00"),
    ("dispatch", order(46, 3, "01"), "plc", "02 00 00 00, then 00 00 00 00"),
    ("dispatch", order(46, 3, "0a"), "plc", "04 00 00 00, then 00 00 00 00"),
    ("dispatch", order(50, 3, f"{ONE_AND_A_HALF} 00"), "plc", "00 00 00 0f, then 00 00 00 0f"),
    ("dispatch", order(50, 3, "00 00 7a 45 00"), "plc", None),
    ("scada", relay(1, 0x03), "ied", order(45, 1, "01")),
    ("scada", relay(1, 0x04), "ied", order(45, 1, "00")),
    ("scada", relay(1, 0x01, 300), "ied", order(45, 1, "05")),
    ("scada", relay(1, 0x01, 3000), "ied", order(45, 1, "09")),
    ("scada", relay(1, 0x01, 300, count=2), "ied", None),
    ("scada", relay(2, 0x81, 300), "ied", order(46, 2, "05")),
    ("scada", relay(2, 0x41, 3000), "ied", order(46, 2, "0a")),
    ("scada", relay(2, 0x41), "ied", order(46, 2, "02")),
    ("scada", relay(2, 0x04), "ied", order(46, 2, "01")),
    ("scada", analog(1, 3, ONE_AND_A_HALF), "ied", order(50, 3, f"{ONE_AND_A_HALF} 00")),
    ("scada", analog(2, 2, "32 00"), "ied", order(48, 4, "00 40 00")),
    ("scada", analog(2, 2, "64 00"), "ied", None),
    ("rtu", event("02 02", "81"), "dispatch", report(30, 11, "01")),
    ("rtu", event("02 02", "80"), "dispatch", report(30, 11, "81")),
    ("rtu", event("02 02", "84"), "dispatch", report(30, 11, "c1")),
    ("rtu", event("02 02", "11"), "dispatch", report(30, 11, "20")),
    ("rtu", event("04 02", "41"), "dispatch", report(31, 12, "01")),
    ("rtu", event("04 02", "c1"), "dispatch", report(31, 12, "03")),
    ("rtu", event("20 07", f"01 {ONE_AND_A_HALF}"), "dispatch", report(36, 13, f"{ONE_AND_A_HALF} 00")),
    ("rtu", event("20 07", f"21 {ONE_AND_A_HALF}"), "dispatch", report(36, 13, f"{ONE_AND_A_HALF} 01")),
    ("rtu", event("20 07", f"02 {ONE_AND_A_HALF}"), "dispatch", report(36, 13, f"{ONE_AND_A_HALF} 80")),
    ("rtu", event("16 05", "41 07 00 00 00"), "dispatch", report(37, 14, "07 00 00 00 40")),
    ("ied", report(30, 11, "01"), "scada", event("02 02", "81")),
    ("ied", report(30, 11, "81"), "scada", event("02 02", "80")),
    ("ied", report(30, 11, "40"), "scada", event("02 02", "00")),
    ("ied", report(30, 11, "11"), "scada", event("02 02", "80")),
    ("ied", report(30, 11, "20"), "scada", event("02 02", "09")),
    ("ied", report(31, 12, "02"), "scada", event("04 02", "81")),
    ("ied", report(36, 13, f"{ONE_AND_A_HALF} 01"), "scada", event("20 07", f"21 {ONE_AND_A_HALF}")),
    ("ied", report(37, 14, "07 00 00 00 45"), "scada", event("16 05", "41 07 00 00 00")),
    ("ied", report(30, 11, "71"), "dispatch", report(30, 21, "71")),
    (
        "ied",
        asdu(30, 3, 11, "00 20 4e 8d 16 4e 0b 17"),
        "dispatch",
        asdu(30, 3, 21, "00 20 4e 8d 16 4e 0b 17"),
    ),
    ("plc", "02 00 00 00 00 00", "dispatch", asdu(3, 3, 32, "02")),
    ("plc", "02 00 3f c0 00 00", "dispatch", asdu(13, 3, 33, f"{ONE_AND_A_HALF} 00")),
    ("plc", "02 00 7f c0 00 00", "dispatch", asdu(13, 3, 33, "00 00 00 00 80")),
]


class TranslationTests(SiteCase):
    def setUp(self):
        super().setUp()
        rtu, ied = self.network.answer(3), self.network.answer(4)
        self.plc = self.network.listeners[5] = SimulatedPlc({1: 10})
        self.start(SITE, POINTS)
        self.scada = Dnp3Peer(self.network.dial(1), 1, 10, is_master=True)
        self.dispatch = Iec104Peer(self.network.dial(2))
        self.rtu, self.ied = Dnp3Peer(rtu[0], 10, 1, is_master=False), Iec104Peer(ied[0])
        self.dispatch.ask("STARTDT")
        self.ied.ask("STARTDT con")
        request = self.rtu.take()
        while request:
            request = self.rtu.send(f"{request[:2]} 81 00 00")
        self.sequence = 0

    def test_the_table(self):
        for source, sent, target, expected in TABLE:
            self.dispatch.ask()
            self.ied.ask()
            self.events_at_scada()
            self.sequence = (self.sequence + 1) % 16
            if source in ("dispatch", "scada"):
                outcome = self.carry_command(source, sent, target)
            else:
                outcome = self.carry_value(source, sent, target)
            self.assertEqual(outcome, expected, f"{source} sent {sent}")

    def carry_command(self, source, sent, target):
        replies = (
            self.dispatch.ask(sent)
            if source == "dispatch"
            else self.scada.send(f"c{self.sequence:x} 05 {sent}")
        )
        arrived = None if replies and target != "plc" else self.operate(target)
        if source == "scada":
            is_success = (replies or self.scada.take()).endswith(" 00")
        else:
            replies = [each for each in replies + self.dispatch.ask() if each[:2] == sent[:2]]
            is_success = replies != [caused(sent, 0x47)]
            self.assertTrue(not is_success or replies == [caused(sent, 7), caused(sent, 10)], replies)
        if is_success:
            return arrived
        self.assertEqual((self.rtu.take(), self.ied.ask()), ("", []))
        return None

    def operate(self, target):
        if target == "rtu":
            request = self.rtu.take()
            self.rtu.send(f"{request[:2]} 81 00 00 {request[6:]}")
            return request[6:]
        if target == "ied":
            (request,) = self.ied.ask()
            self.ied.ask(caused(request, 7), caused(request, 10))
            return request
        at_once = self.plc.db(1)[:4].hex(" ")
        self.run_for(2)
        return f"{at_once}, then {self.plc.db(1)[:4].hex(' ')}"

    def carry_value(self, source, sent, target):
        if source == "rtu":
            self.rtu.send(f"f{self.sequence:x} 82 00 00 {sent}")
        elif source == "ied":
            self.ied.ask(sent)
        else:
            self.plc.db(1)[4:] = bytes.fromhex(sent)
            self.run_for(0.1)
        return self.events_at_scada() if target == "scada" else " ".join(self.dispatch.ask())

    def events_at_scada(self):
        response = self.scada.send("c0 01 3c 02 06 3c 03 06 3c 04 06")
        self.scada.send("c0 00")
        return response[12:]
