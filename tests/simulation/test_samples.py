"""The points that are offered with no site."""

from scadagw.simulation.simulator import PROTOCOLS, Simulator
from tests.simulation.support import RehearsalCase, table


class SampleTests(RehearsalCase):
    def meet_sample(self, protocol, rows, **keys):
        usual = {"station": 10} if protocol == "dnp3" else {}
        toml = table(
            PROTOCOLS[protocol][0], "\n".join(f"{key} = {value!r}" for key, value in (usual | keys).items())
        )
        self.meet(Simulator.of_sample(protocol, keys, self.desk()), toml, "tag,type,access,plc\n" + rows)

    def test_s7_on_every_network(self):
        rows = "a,float,,DB1.DBF0\nb,bool,rw,DB1.DBX4.0 | DB1.DBX5.0 use=trip | DB1.DBX5.1 use=close"
        for network in ("iso-tcp", "cp243", "ppi", "mpi", "ibhlink"):
            self.meet_sample("s7", rows, network=network)
            self.assert_moves("a", 130, 230)
            self.assertEqual(self.assert_breaker_works("b")[0], "trip feeder1.closed (DB1.DBX5.0 use=trip)")

    def test_easy(self):
        self.meet_sample("easy", "a,int,,I7.value\nb,bool,rw,Q1 | M9 use=close | M10 use=trip", station=4)
        self.assert_moves("a", 48, 72)
        self.assert_breaker_works("b")

    def test_dnp3(self):
        self.meet_sample("dnp3", "a,float,,AI 0\nb,bool,rw,BI 0 | BO 0 use=command\nc,int,rw,AO 0")
        self.assert_moves("a", 144, 216)
        self.assert_breaker_works("b")
        self.assert_obeys("c", 400)

    def test_iec104_in_both_dialects(self):
        for dialect in ("standard", "sinaut"):
            self.meet_sample(
                "iec104",
                "a,float,,M_ME_TF_1 1001\nb,bool,rw,M_SP_TB_1 1004 | C_DC_NA_1 2001",
                dialect=dialect,
            )
            self.assert_moves("a", 144, 216)
            self.assert_breaker_works("b")
