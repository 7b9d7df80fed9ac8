"""Certificates for a server on 127.0.0.1, by the commands of `man mosquitto-tls`: with no extension to spare."""

import ssl
import subprocess

from tests.support import program

_KEY = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"


def make_certificates(folder):
    """Write NAME.pem and NAME.key for `ca`, for `pi` and `broker`, which it signs, and for a `stranger`."""

    def openssl(arguments):
        subprocess.run([program("openssl"), *arguments.split()], cwd=folder, check=True, capture_output=True)

    (folder / "address").write_text("subjectAltName=IP:127.0.0.1\n")
    for name in ("ca", "stranger"):
        openssl(f"req -new -x509 -days 2 -extensions v3_ca {_KEY} -subj /CN={name} -keyout {name}.key -out {name}.pem")
    for name, more in (("pi", ""), ("broker", "-extfile address")):
        openssl(f"req -new {_KEY} -subj /CN={name} -keyout {name}.key -out request")
        openssl(f"x509 -req -in request -CA ca.pem -CAkey ca.key -CAcreateserial -days 2 -out {name}.pem {more}")
    return folder


def default_to_strict(monkeypatch):
    """Give any Python the default context of Python 3.13."""
    usual = ssl.create_default_context

    def strict(*arguments, **options):
        context = usual(*arguments, **options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    monkeypatch.setattr(ssl, "_create_default_https_context", strict)


def serve_tls(server, folder):
    """Make an HTTP server of the standard library speak TLS."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "broker.pem", folder / "broker.key")
    server.socket = context.wrap_socket(server.socket, server_side=True)
