"""TLS. A peer is always verified, except a client where the site names no authority for clients."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from attrs import frozen
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.serialization import load_pem_private_key
from OpenSSL import SSL, crypto
from twisted.internet import ssl
from twisted.internet.interfaces import IProtocol
from twisted.internet.protocol import Factory
from twisted.protocols.tls import TLSMemoryBIOFactory, TLSMemoryBIOProtocol
from twisted.python.failure import Failure

from scadagw.channel.address import remote_address
from scadagw.channel.events import plain_words
from scadagw.config import readers
from scadagw.config.mistakes import BadValue
from scadagw.config.readers import Secret
from scadagw.config.settings import Scope, Settings, setting

_OLDEST = ssl.TLSVersion.TLSv1_2
_host = readers.parsed("a host name or IP address", lambda written: remote_address.read(written).host)


@frozen(kw_only=True)
class TlsSettings(Settings):
    certificate: Path | None = setting(
        readers.path, None, "Our certificate and its chain, in PEM. A listener must have one."
    )
    key: Path | None = setting(readers.path, None, "Its private key, if that is not in the same file.")
    key_password: Secret | None = setting(readers.secret, None, "For an encrypted key.")
    ca: Path | None = setting(
        readers.path,
        None,
        "The authorities to trust, in PEM. With it, a listener requires a certificate of every client. "
        "Without it, a connecting channel trusts the system's authorities.",
    )
    server_name: str | None = setting(
        _host, None, "The name that the server's certificate must hold, if not the host in `connect`."
    )

    def check(self, scope: Scope) -> None:
        if self.certificate is None:
            scope.refuse_unused(["key", "key_password"], "`certificate`")
        for key, load in (("certificate", self._identity), ("ca", self._authorities)):
            try:
                load()
            except BadValue as bad:
                scope.error(key, bad.problem, bad.mend)

    def rehearse(self, hosts: Iterable[str]) -> None:
        """Raise BadValue for what OpenSSL would refuse only at the first connection."""
        try:
            self.server_options().getContext()
            for host in hosts:
                self.client_options(host)
        except BadValue:
            return  # `check` has reported it
        except SSL.Error as error:
            raise BadValue(plain_words(Failure(error)), "use a stronger certificate and key") from None
        except ValueError as error:
            raise BadValue(
                f"the server's name cannot be verified ({error})", "set another `server_name`"
            ) from None

    def server_options(self) -> Any:
        return ssl.CertificateOptions(
            trustRoot=self._authorities(), raiseMinimumTo=_OLDEST, **self._identity()
        )

    def client_options(self, host: str) -> Any:
        return ssl.optionsForClientTLS(
            self.server_name or host,
            trustRoot=self._authorities(),
            extraCertificateOptions={"raiseMinimumTo": _OLDEST, **self._identity()},
        )

    def _authorities(self) -> Any:
        if self.ca is None:
            return None
        certificates = map(crypto.X509.from_cryptography, _certificates(self.ca))
        return ssl.trustRootFromCertificates(list(map(ssl.Certificate, certificates)))

    def _identity(self) -> dict[str, Any]:
        if self.certificate is None:
            return {}
        chain = _certificates(self.certificate)
        key_file = self.key or self.certificate
        password = self.key_password.value.encode() if self.key_password else None
        try:
            key: Any = load_pem_private_key(_read(key_file), password)
        except BadValue:
            raise
        except (ValueError, TypeError, UnsupportedAlgorithm):
            mend = "name a PEM key in `key`, and give `key_password` only if it is encrypted"
            raise BadValue(f"cannot take a private key from {key_file}", mend) from None
        if key.public_key() != chain[0].public_key():
            raise BadValue("the key does not belong to the certificate", "put our own certificate first")
        own, *issuers = map(crypto.X509.from_cryptography, chain)
        private_key = crypto.PKey.from_cryptography_key(key)
        return {"privateKey": private_key, "certificate": own, "extraCertChain": issuers}


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise BadValue(f"cannot read {path}: {error.strerror}", "check its path and permissions") from None


def _certificates(path: Path) -> list[x509.Certificate]:
    pem = _read(path)
    try:
        return x509.load_pem_x509_certificates(pem)
    except ValueError:
        raise BadValue(f"{path} holds no certificate", "convert it to PEM") from None


def secured(protocol: IProtocol, options: Any, *, is_client: bool) -> IProtocol:
    """`protocol` behind TLS. It is told of the handshake through IHandshakeListener."""
    return TLSMemoryBIOProtocol(TLSMemoryBIOFactory(options, is_client, Factory()), protocol)
