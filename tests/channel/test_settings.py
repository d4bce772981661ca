"""Mistakes in a channel's keys, found before it is opened."""

import datetime

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from tests.support.sites import SiteCase

PLC = '[drivers.d]\ntype = "s7"\n'
SCADA = '[drivers.d]\ntype = "dnp3-outstation"\nstation = 10\n'


def weak_identity():
    key = rsa.generate_private_key(65537, 1024)
    name, now = x509.Name.from_rfc4514_string("CN=weak"), datetime.datetime.now(datetime.UTC)
    certificate = x509.CertificateBuilder(name, name, key.public_key(), 1, now, now).sign(
        key, hashes.SHA256()
    )
    pem = serialization.Encoding.PEM
    plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    return certificate.public_bytes(pem) + key.private_bytes(pem, *plain)


class SettingsTests(SiteCase):
    def assert_error(self, toml, words):
        self.assert_mistake(toml, "tag,type", "error", words)

    def test_the_local_address_and_the_peer_must_be_of_one_kind(self):
        for local, peer in (("127.0.0.1", "::1"), ("::1", "127.0.0.1")):
            self.assert_error(f'{PLC}connect = "{peer}"\nlocal_address = "{local}"', "mix IPv4 and IPv6")

    def test_a_key_that_openssl_would_refuse_is_found(self):
        (self.folder / "weak.pem").write_bytes(weak_identity())
        self.assert_error(SCADA + 'listen = "127.0.0.1"\ntls = {certificate = "weak.pem"}', "key too small")

    def test_a_name_that_tls_cannot_verify_is_found_unless_another_is_given(self):
        toml = PLC + 'connect = "plc_1"\n[drivers.d.tls]\n'
        self.assert_error(toml, "name cannot be verified")
        self.assertEqual(self.mistakes(toml + 'server_name = "plc-1"'), [])

    def test_parallel_needs_connect_and_a_protocol_that_can_use_it(self):
        self.assert_error(PLC + 'connect = "127.0.0.1"\nparallel = true', "cannot use parallel")
        server = '[drivers.d]\ntype = "iec104-server"\nstation = 1\nlisten = "127.0.0.1"\n'
        self.assert_error(server + "parallel = true", "it needs `connect`")

    def test_a_ping_period_needs_a_network_and_lets_the_pings_be_tuned(self):
        self.assert_error(SCADA + 'serial = "COM1"\nping_period = "5s"', "it needs `connect` or `listen`")
        tuned = SCADA + 'listen = "127.0.0.1"\nping_retries = 3\n'
        self.assert_error(tuned, "it needs `ping` or `ping_period`")
        self.assertEqual(self.mistakes(tuned + 'ping_period = "5s"'), [])
