"""The built-in driver types, found exactly as a third party's are. A site imports only those that it uses."""

from scadagw.site.plugins import Offer

dnp3_master = Offer("dnp3-master", "scadagw.drivers.dnp3.master.driver.Dnp3Master")
dnp3_outstation = Offer("dnp3-outstation", "scadagw.drivers.dnp3.outstation.driver.Dnp3Outstation")
easy = Offer("easy", "scadagw.drivers.easy.driver.Easy")
iec104_client = Offer("iec104-client", "scadagw.drivers.iec104.driver.Iec104", is_client=True)
iec104_server = Offer("iec104-server", "scadagw.drivers.iec104.driver.Iec104", is_client=False)
mqtt = Offer("mqtt", "scadagw.drivers.mqtt.driver.Mqtt")
s7 = Offer("s7", "scadagw.drivers.s7.driver.S7")
webhook = Offer("webhook", "scadagw.drivers.webhook.driver.Webhook")
