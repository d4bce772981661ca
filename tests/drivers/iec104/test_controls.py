"""Commands that a client sends to the server."""

from twisted.internet.defer import Deferred

from scadagw import Pulse
from scadagw.tags.command import SUCCESS, refused
from tests.drivers.iec104.support import TIME, ServerCase, asdu, caused
from tests.support.noise import mangled

ON, SELECT_ON = asdu(45, 6, 1, "01"), asdu(45, 6, 1, "81")


class Device:
    """Stands in for a tag's owner."""

    def __init__(self):
        self.commands = []
        self.answers = []
        self.is_prompt = True

    def check_command(self, tag, command):
        """Takes any."""

    def send_command(self, tag, command):
        self.commands.append((tag.name, command.value, str(command.kind), command.pulse))
        self.answers.append(Deferred())
        if self.is_prompt:
            self.answers[-1].callback(SUCCESS)
        return self.answers[-1]


class ControlTests(ServerCase):
    points = """
        tag,type,access,min,scada
        b,bool,w,,C_SC_NA_1 1 | C_DC_NA_1 2 | C_RC_NA_1 3 | C_SC_TA_1 8 | C_SC_NA_1 9 select=true
        f,float,w,-10,C_SE_NA_1 4 | C_SE_NC_1 6
        i,int,w,,C_SE_NB_1 5 | C_BO_NA_1 7
    """

    def serve(self, settings=""):
        super().serve(settings)
        self.device, registry = Device(), self.gateway.registry
        registry.commands.route([registry[name] for name in "bfi"], self.device)

    def succeeds(self, request):
        self.check(request, caused(request, 7), caused(request, 10))

    def fails(self, request, cause=7):
        before = len(self.device.commands)
        self.check(request, caused(request, 0x40 | cause))
        self.assertEqual(len(self.device.commands), before)

    def selects(self, request=SELECT_ON):
        self.check(request, caused(request, 7))

    def test_every_command_type(self):
        self.serve()
        for ioa, (body, command) in enumerate(
            [
                ("01", ("b", True, "set", None)),
                ("09", ("b", False, "trip", Pulse(2))),
                ("06", ("b", True, "close", Pulse(0.5))),
                ("00 c0 00", ("f", -0.5, "set", None)),
                ("fe ff 00", ("i", -2, "set", None)),
                ("cd cc cc 3d 00", ("f", 0.1, "set", None)),
                ("ff ff ff ff", ("i", 2**32 - 1, "set", None)),
            ],
            start=1,
        ):
            self.succeeds(asdu(44 + ioa, 6, ioa, body))
            self.succeeds(asdu(57 + ioa, 6, ioa, f"{body} {TIME}"))
            self.assertEqual(self.device.commands[2 * ioa - 2 :], [command] * 2)

    def test_rule_15_a_broadcast_command_is_refused(self):
        self.serve()
        self.fails(asdu(45, 6, 1, "01", station=0xFFFF), 46)

    def test_rule_16_a_test_operates_nothing(self):
        self.serve("select = true")
        self.check(caused(SELECT_ON, 0x86), caused(SELECT_ON, 0x87))
        self.fails(ON)
        self.serve()
        self.check(caused(ON, 0x86), caused(ON, 0x87))
        self.assertEqual(self.device.commands, [])

    def test_rule_17_a_selection_serves_once(self):
        self.serve("select = true")
        self.fails(ON)
        self.selects()
        self.assertEqual(self.device.commands, [])
        self.succeeds(ON)
        self.fails(ON)

    def test_rule_17_a_selection_is_lost(self):
        def switch_links():
            self.client = self.connect()

        self.serve("select = true")
        for lose in (
            lambda: self.check(caused(SELECT_ON, 8), caused(SELECT_ON, 9)),
            lambda: self.run_for(10.1),
            lambda: self.fails(asdu(45, 6, 1, "00")),
            lambda: self.fails(asdu(45, 6, 1, "05")),
            lambda: self.fails(asdu(45, 6, 1, "01", originator=2)),
            lambda: self.client.ask("STOPDT", "STARTDT"),
            switch_links,
        ):
            self.selects()
            lose()
            self.fails(ON)
        self.check(caused(SELECT_ON, 8), caused(SELECT_ON, 0x49))

    def test_a_selection_outlives_another_connection(self):
        self.serve("select = true")
        self.selects()
        self.connect(started=False).wire.close()
        self.succeeds(ON)

    def test_a_standby_logs_a_command_and_does_not_answer(self):
        self.serve()
        self.command("scada.IO.Standby", True)
        self.check(ON)
        self.assertEqual(
            (self.command_log()[-1]["reason"], self.device.commands), ("this side is the standby", [])
        )

    def test_one_address_can_require_a_selection(self):
        self.serve()
        self.fails(asdu(45, 6, 9, "01"))
        self.assertIn("not selected", self.command_log()[-1]["reason"])

    def test_rule_18_the_confirmation_is_the_devices(self):
        self.serve()
        self.device.is_prompt = False
        for result, causes in ((SUCCESS, [7, 10]), (refused("local"), [0x47]), (None, [0x47])):
            self.check(ON)
            if result:
                self.device.answers[-1].callback(result)
            else:
                self.run_for(10)
            self.assertEqual(self.client.ask(), [caused(ON, cause) for cause in causes])

    def test_a_result_is_not_given_to_the_next_connection(self):
        self.serve()
        self.device.is_prompt = False
        self.check(ON)
        self.client.wire.close()
        client = self.connect()
        self.device.answers[0].callback(SUCCESS)
        self.assertEqual(client.ask(), [])

    def test_rule_19_what_is_not_a_state_or_out_of_limits(self):
        self.serve()
        for request in (asdu(46, 6, 2, "00"), asdu(46, 6, 2, "83"), asdu(47, 6, 3, "03")):
            self.fails(request)
        for body in ("00 00 a0 c1 00", "00 00 a0 c1 80", "00 00 c0 7f 00"):
            self.fails(asdu(50, 6, 6, body))

    def test_rule_19_a_command_must_be_timely(self):
        self.serve()
        for time in ("0f 27 0d 16 4e 0b 17", "31 75 0d 16 4e 0b 17", "20 4e 8d 16 4e 0b 17", "00" * 7):
            self.fails(asdu(58, 6, 8, f"01 {time}"))
        self.fails(asdu(45, 6, 8, "01"))
        self.succeeds(asdu(58, 6, 8, "01 10 27 0d 16 4e 0b 17"))
        self.serve('max_command_age = "never"')
        self.succeeds(asdu(58, 6, 8, "01 00 00 00 00 01 01 01"))

    def test_a_master_in_local_summer_time(self):
        self.run_for(1_782_907_200 - self.now() / 1000)  # 1 July 2026, noon UTC
        request = asdu(58, 6, 8, "01 00 00 00 8e 61 07 1a")
        self.serve()
        self.fails(request)
        self.assertIn("`timezone`", self.command_log()[-1]["reason"])
        self.stop()
        self.run_for(1_782_907_200 + 3600 - self.now() / 1000)
        self.serve('timezone = "Europe/Berlin"')
        self.succeeds(asdu(58, 6, 8, "01 00 00 00 8f 61 07 1a"))

    def test_any_command_leaves_the_link_up(self):
        self.serve()
        requests = [
            ON,
            asdu(59, 6, 2, f"02 {TIME}"),
            asdu(50, 6, 6, "00 00 80 7f 00"),
            asdu(48, 6, 4, "00 80 00"),
        ]
        for data in mangled([bytes.fromhex(request) for request in requests], 1500):
            self.client.ask(data.hex(" ") or ON)
        self.assertTrue(self.client.wire.is_open and self.device.commands)
