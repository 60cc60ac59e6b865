"""A private certificate authority."""

import contextlib
import ssl

from .connection import Connection

NEW_KEY = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes"]


class Authority:
    def __init__(self, sandbox, name="authority"):
        self._sandbox = sandbox
        self.file, self._key = (sandbox.directory / f"{name}.{end}" for end in ("crt", "key"))
        sandbox.run(["openssl", "req", "-x509", *NEW_KEY, "-subj", f"/CN={name}",
                     "-keyout", self._key, "-out", self.file])

    def issue(self, name, names="IP:127.0.0.1", days=30):
        """The flags of a process with a new certificate. With -1 days it has expired."""
        certificate, key = (self._sandbox.directory / f"{name}.{end}" for end in ("crt", "key"))
        request = self._sandbox.run(["openssl", "req", *NEW_KEY, "-subj", f"/CN={name}", "-keyout",
                                     key, "-addext", f"subjectAltName={names}"]).stdout
        self._sandbox.run(["openssl", "x509", "-req", "-CA", self.file, "-CAkey", self._key,
                           "-days", days, "-copy_extensions", "copy", "-out", certificate],
                          input=request)
        return {"tls_cert": certificate, "tls_key": key, "tls_ca": self.file}

    def context(self, own=None):
        """For a client. `own` is from issue()."""
        context = ssl.create_default_context(cafile=self.file)
        if own:
            context.load_cert_chain(own["tls_cert"], own["tls_key"])
        return context

    def client_hello(self):
        """The bytes with which a client begins."""
        sent = ssl.MemoryBIO()
        with contextlib.suppress(ssl.SSLWantReadError):
            self.context().wrap_bio(ssl.MemoryBIO(), sent, server_hostname="x").do_handshake()
        return sent.read()


@contextlib.contextmanager
def speaking_tls(context):
    """Meanwhile, every new connection of the harness uses this SSLContext; None is the clear."""
    before, Connection.tls = Connection.tls, context
    try:
        yield
    finally:
        Connection.tls = before
