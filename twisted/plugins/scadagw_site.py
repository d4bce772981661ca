"""`twistd scadagw` for a whole site, and a plugin for each role."""

from twisted.application.service import ServiceMaker

from scadagw.cli.roles import RoleMaker

site = ServiceMaker("scadagw", "scadagw.cli.tap", "A SCADA protocol gateway.", "scadagw")

dnp3_master = RoleMaker("dnp3-master", "Poll DNP3 outstations.")
dnp3_outstation = RoleMaker("dnp3-outstation", "Serve a DNP3 master.")
easy = RoleMaker("easy", "Poll Moeller Easy relays.")
iec104_client = RoleMaker("iec104-client", "Take values from an IEC 60870-5-104 station.")
iec104_server = RoleMaker("iec104-server", "Serve an IEC 60870-5-104 control centre.")
s7 = RoleMaker("s7", "Poll Siemens S7 PLCs.")
