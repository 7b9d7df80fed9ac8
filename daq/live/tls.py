"""The one set of rules for a server's certificate: the broker's, the webhook's and the fleet store's."""

import ssl


def client_context(ca_file: str | None = None) -> ssl.SSLContext:
    """Check the chain, the dates and the name, against `ca_file` or the system's authorities."""
    context = ssl.create_default_context(cafile=ca_file)
    # Python 3.13 also demands extensions that an authority made with plain `openssl req`, as in Mosquitto's manual,
    # does not have. An upgrade of the system must not cut off a site that worked.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context
