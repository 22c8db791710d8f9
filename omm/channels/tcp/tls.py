"""TLS by the standard library: contexts for both ends, and a session that leaves the socket to its owner."""

import contextlib
import os
import ssl

from omm import log
from omm.errors import SourceError
from omm.secrets import check_is_path, is_readable_by_all

Path = str | os.PathLike[str]


def client_context(ca_file: Path | None = None, verify: bool = True) -> ssl.SSLContext:
    """Checks the server's certificate and name, against `ca_file` or else the system's authorities."""
    check_is_path("ca_file", ca_file)
    try:
        context = ssl.create_default_context(cafile=None if ca_file is None else os.path.expanduser(ca_file))
    except (OSError, ValueError) as error:
        raise SourceError(f"cannot use the CA file {str(ca_file)!r}: {describe(error)}") from None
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
    """From PEM files. The key may be in the certificate's file, and must not be encrypted."""
    check_is_path("certificate", certificate)
    check_is_path("key", key)
    try:
        # Without a password of some kind, OpenSSL would ask for one at the terminal.
        context.load_cert_chain(os.path.expanduser(certificate), key and os.path.expanduser(key), password="")
    except (OSError, ValueError) as error:
        files = f"{str(certificate)!r}" + (f" with the key {str(key)!r}" if key else "")
        hint = (
            ", or lacks its key"
            if key is None and isinstance(error, ssl.SSLError) and not error.reason
            else ""
        )
        raise SourceError(f"cannot use the certificate {files}: {describe(error)}{hint}") from None
    # This is no error, since containers mount keys so, and a key cannot come from the environment instead.
    if is_readable_by_all(path := os.path.expanduser(key or certificate)):
        log.warn("every account of this machine can read a TLS key: run `chmod o-rw` on it", file=path)


def describe(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"the certificate is not trusted: {error.verify_message}"
    if isinstance(error, ssl.SSLError):
        reason = getattr(error, "reason", None)
        if reason == "WRONG_VERSION_NUMBER":
            return "the peer does not speak TLS"
        return str(reason).lower().replace("_", " ") if reason else "it is not in PEM form, or is encrypted"
    return getattr(error, "strerror", None) or str(error)


class Session:
    """One end of TLS, in memory. Any method but `close` may raise `ssl.SSLError`."""

    def __init__(self, context: ssl.SSLContext, server_name: str | None) -> None:
        """A client gives the name that the certificate must have, and a server None."""
        self.established = False
        self.ended = False  # whether the peer has said that it closes
        self._in, self._out = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = context.wrap_bio(self._in, self._out, server_name is None, server_name)
        self.decrypt(b"", [])

    def decrypt(self, data: bytes, plain: list[bytes]) -> None:
        """Append all that `data` completes, so that nothing waits here unknown to a selector."""
        self._in.write(data)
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

    def encrypt(self, plain: bytes) -> bytes:
        """What is to be written: TLS's own records, and `plain`, which must be empty until `established`."""
        rest = memoryview(plain)
        while rest:
            rest = rest[self._tls.write(rest) :]
        return self._out.read()

    def close(self) -> bytes:
        """The last to be written: the notice of closing, or the alert that tells the peer what failed."""
        if self.established:
            with contextlib.suppress(ssl.SSLError):
                self._tls.unwrap()
        return self._out.read()
