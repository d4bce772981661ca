"""The built-in driver types, found exactly as a third party's are."""

from scadagw.drivers.dnp3.master.driver import Dnp3Master
from scadagw.drivers.dnp3.outstation.driver import Dnp3Outstation
from scadagw.drivers.easy.driver import Easy
from scadagw.drivers.iec104.driver import Iec104
from scadagw.drivers.mqtt.driver import Mqtt
from scadagw.drivers.s7.driver import S7
from scadagw.drivers.webhook.driver import Webhook

dnp3_master = Dnp3Master()
dnp3_outstation = Dnp3Outstation()
easy = Easy()
iec104_client = Iec104(is_client=True)
iec104_server = Iec104(is_client=False)
mqtt = Mqtt()
s7 = S7()
webhook = Webhook()
