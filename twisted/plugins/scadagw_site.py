"""`twistd scadagw`: a whole site."""

from twisted.application.service import ServiceMaker

site = ServiceMaker("scadagw", "scadagw.cli.tap", "A SCADA protocol gateway.", "scadagw")
