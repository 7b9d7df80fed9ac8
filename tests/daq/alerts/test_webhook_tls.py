"""A webhook behind TLS, with a certificate from an authority of the user's own."""

import pytest

from daq.alerts.webhook import Webhook, WebhookError
from daq.live.alert import Alert
from tests.support import site_in
from tests.support.certificates import serve_tls
from tests.support.webhook import Receiver


def test_the_chain_and_the_name_are_checked_and_no_more(tmp_path, certificates, monkeypatch):
    def post(ca, host):
        monkeypatch.setenv("SSL_CERT_FILE", str(certificates / f"{ca}.pem"))
        site = site_in(tmp_path, receiver.section.replace("http://127.0.0.1", f"https://{host}"))
        Webhook(site).post(Alert(0, "no_output", "south", True, "It gives nothing."))

    serve_tls(receiver := Receiver(), certificates)
    with receiver:
        for ca, host in (("stranger", "127.0.0.1"), ("ca", "localhost")):
            with pytest.raises(WebhookError, match="certificate"):
                post(ca, host)
        post("ca", "127.0.0.1")
    assert len(receiver.requests) == 1
