"""A channel with a driver that only records."""

import datetime
import ipaddress
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from scadagw.channel.channel import Channel
from scadagw.channel.connection import ChannelProtocol
from scadagw.channel.settings import ChannelSettings
from scadagw.config.mistakes import Findings
from scadagw.config.settings import read_settings
from scadagw.site.tomlfile import parse_toml
from tests.support.network import StepWorker
from tests.support.sites import START


class Recorder(ChannelProtocol):
    """Takes any byte as a valid message."""

    received = b""
    lost = None

    def dataReceived(self, data):
        self.received += data
        self.connection.heard()

    def connectionLost(self, reason):
        self.lost = reason.getErrorMessage()


def make_channel(toml, reactor, folder=Path()):
    """The channel, its recorders as they are made, and a function that starts it."""
    findings = Findings()
    settings = read_settings(ChannelSettings, parse_toml(toml, "test", folder, findings))
    assert findings.mistakes == [], findings.mistakes
    channel, drivers = Channel("test", settings, reactor, lambda: START, StepWorker(reactor)), []
    return channel, drivers, lambda: channel.start(lambda peer: drivers.append(Recorder()) or drivers[-1])


def messages(channel):
    return "\n".join(event.message for event in channel.events.recent)


def make_certificates(folder):
    """NAME.pem and NAME.key for two authorities, and for a server and a client of the first, and a stranger."""
    keys = {}
    now = datetime.datetime.now(datetime.UTC)
    for name, issuer in {
        "ca": "ca",
        "other": "other",
        "server": "ca",
        "client": "ca",
        "stranger": "other",
    }.items():
        key = keys[name] = ec.generate_private_key(ec.SECP256R1())
        certificate = (
            x509.CertificateBuilder()
            .subject_name(x509.Name.from_rfc4514_string(f"CN={name}"))
            .issuer_name(x509.Name.from_rfc4514_string(f"CN={issuer}"))
            .public_key(key.public_key())
            .serial_number(x509.random_serial_number())
            .not_valid_before(now - datetime.timedelta(days=1))
            .not_valid_after(now + datetime.timedelta(days=1))
            .add_extension(x509.BasicConstraints(ca=name == issuer, path_length=None), critical=True)
            .add_extension(
                x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]),
                critical=False,
            )
            .sign(keys[issuer], hashes.SHA256())
        )
        pem = serialization.Encoding.PEM
        (folder / f"{name}.pem").write_bytes(certificate.public_bytes(pem))
        plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        (folder / f"{name}.key").write_bytes(key.private_bytes(pem, *plain))
