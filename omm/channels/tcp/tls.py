"""TLS by the standard library: contexts for both ends, and a session that leaves the socket to its owner."""

import contextlib
import os
import ssl

from omm import log
from omm.errors import SourceError
from omm.secrets import check_is_path, is_readable_by_all

Path = str | os.PathLike[str]


def client_context(ca_file: Path | None = None, verify: bool = True) -> ssl.SSLContext:
    """Make a context that checks a server's certificate and name against `ca_file` or else the system's authorities."""
    check_is_path("ca_file", ca_file)
    try:
        context = ssl.create_default_context(cafile=None if ca_file is None else os.path.expanduser(ca_file))
    except (OSError, ValueError) as error:
        raise SourceError(f"cannot use the CA file {str(ca_file)!r}: {describe_error(error)}") from None
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    if not verify:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    return context


def server_context(certificate: Path, key: Path | None = None) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    load_certificate(context, certificate, key)
    return context


def load_certificate(context: ssl.SSLContext, certificate: Path, key: Path | None) -> None:
    """Load a certificate from PEM files. The key may be in the certificate's file, and must not be encrypted."""
    check_is_path("certificate", certificate)
    check_is_path("key", key)
    try:
        # Without a password of some kind, OpenSSL would ask for one at the terminal.
        context.load_cert_chain(os.path.expanduser(certificate), key and os.path.expanduser(key), password="")
    except (OSError, ValueError) as error:
        files = f"{str(certificate)!r}" + (f" with the key {str(key)!r}" if key else "")
        may_lack_key = key is None and isinstance(error, ssl.SSLError) and not error.reason
        hint = ", or lacks its key" if may_lack_key else ""
        raise SourceError(f"cannot use the certificate {files}: {describe_error(error)}{hint}") from None
    # This is no error, since containers mount keys so, and a key cannot come from the environment instead.
    if is_readable_by_all(path := os.path.expanduser(key or certificate)):
        log.warn("every account of this machine can read a TLS key: run `chmod o-rw` on it", file=path)


def describe_error(error: Exception) -> str:
    """The cause of a failure of TLS, in a user's words."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"the certificate is not trusted: {error.verify_message}"
    if isinstance(error, ssl.SSLError):
        reason = getattr(error, "reason", None)
        if reason == "WRONG_VERSION_NUMBER":
            return "the peer does not speak TLS"
        return str(reason).lower().replace("_", " ") if reason else "it is not in PEM form, or is encrypted"
    return getattr(error, "strerror", None) or str(error)


class TlsSession:
    """One end of TLS, in memory. A client gives the name that the certificate must have, and a server None.

    Attributes:
        established: The handshake of TLS is over.
        ended: The peer has said that it closes.
    """

    def __init__(self, context: ssl.SSLContext, server_name: str | None) -> None:
        self.established = self.ended = False
        self._in, self._out = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = context.wrap_bio(self._in, self._out, server_name is None, server_name)
        if error := self.decrypt(b"")[1]:
            raise error

    def decrypt(self, data: bytes) -> tuple[bytes, ssl.SSLError | None]:
        """All the bytes that `data` completes, so that none wait unknown to a selector, and any error after them."""
        self._in.write(data)
        plain = []
        try:
            if not self.established:
                self._tls.do_handshake()
                self.established = True
            while part := self._tls.read(1 << 16):
                plain.append(part)
            self.ended = True
        except ssl.SSLZeroReturnError:
            self.ended = True
        except ssl.SSLWantReadError:
            pass
        except ssl.SSLError as error:
            return b"".join(plain), error
        return b"".join(plain), None

    def encrypt(self, plain: bytes) -> bytes:
        """TLS's own records, and `plain`, which must be empty until `established`. May raise `ssl.SSLError`."""
        rest = memoryview(plain)
        while rest:
            rest = rest[self._tls.write(rest) :]
        return self._out.read()

    def close(self) -> bytes:
        """The last bytes to write: the notice of closing, or the alert that tells the peer what failed."""
        if self.established:
            with contextlib.suppress(ssl.SSLError):
                self._tls.unwrap()
        return self._out.read()
