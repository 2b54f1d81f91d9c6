"""Webhooks, against a receiver of our own on loopback."""

import queue
import shutil
import socketserver
import ssl
import subprocess
import threading
import time
from datetime import timedelta
from email.utils import format_datetime
from http.server import BaseHTTPRequestHandler
from ipaddress import ip_address, ip_network

import pytest
from django.utils import timezone
from standardwebhooks import Webhook as Verifier
from standardwebhooks import WebhookVerificationError

from tieline.access.services import recognise, revoke_key
from tieline.events import delivery, sending
from tieline.events.addresses import Refused, is_allowed, target_of
from tieline.events.models import Webhook

from .conftest import at_once
from .network import Network
from .world import CASE, OTHER_TRADE, TRADE

URL = f"{CASE}/transactions"


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.got.put((body, dict(self.headers)))
        status = self.server.statuses.pop(0) if self.server.statuses else 204
        if status == "drip":
            return self.drip()
        self.send_response_only(status)
        self.send_header("Location", self.server.url)
        if self.server.retry_after:
            self.send_header("Retry-After", self.server.retry_after)
        return self.end_headers()

    def drip(self):
        try:
            for byte in b"HTTP/1.1 200 OK" + b" " * 100:
                self.wfile.write(bytes([byte]))
                time.sleep(0.05)
        except OSError:
            pass


@pytest.fixture(autouse=True)
def network(monkeypatch):
    return Network(monkeypatch)


@pytest.fixture
def receiver(network, settings):
    settings.TIELINE_WEBHOOK_NETWORKS = [ip_network("127.0.0.1/32")]
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.got, server.statuses, server.retry_after = queue.Queue(), [], None
        server.url = f"http://receiver.invalid:{server.server_address[1]}/in?a=1"
        network.names["receiver.invalid"] = ["127.0.0.1"]
        network.open.add(server.server_address)
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def subscribe(client, receiver, **more):
    hook = client.json("post", "/webhooks", {"url": receiver.url, **more}, status=201)
    return f"/webhooks/{hook['id']}", Verifier(hook["secret"])


def deliver(receiver):
    """The requests that one round makes."""
    for webhook_id in delivery.due_webhooks():
        delivery.deliver(webhook_id)
    return [receiver.got.get() for _ in range(receiver.got.qsize())]


def test_the_standard_library_of_webhooks_verifies_each_delivery(api, trader, receiver, work):
    buyer = trader("factory-d")
    api.json("post", URL, TRADE | {"id": "earlier"}, status=202)
    work()
    path, verifier = subscribe(buyer, receiver)
    api.json("post", URL, [OTHER_TRADE, TRADE | {"id": "Köln"}], status=202)
    work()
    stop = threading.Event()
    sweeper = threading.Thread(target=delivery.deliver_until, args=[stop])
    sweeper.start()
    try:
        requests = [receiver.got.get(timeout=30) for _ in range(2)]
    finally:
        stop.set()
        sweeper.join()
    assert [verifier.verify(*request) for request in requests] == buyer.results("/events")[2:]
    body, headers = requests[0]
    assert headers["Host"] == f"receiver.invalid:{receiver.server_address[1]}"
    with pytest.raises(WebhookVerificationError):
        verifier.verify(body.replace(b"20", b"21"), headers)
    assert deliver(receiver) == []
    assert "secret" not in buyer.get(path)
    trader("factory-d").refused("delete", path, status=404)


def test_a_receiver_may_lengthen_the_pause_up_to_a_day(api, markets, receiver):
    subscribe(api, receiver)
    api.json("post", URL, TRADE, status=202)
    in_an_hour = format_datetime(timezone.now() + timedelta(hours=1), usegmt=True)
    waits_s = {in_an_hour: 3600, "120": 120, "9" * 400: 86_400, "1": 5, "-3": 5, "soon": 5}
    for receiver.retry_after, wait_s in waits_s.items():
        Webhook.objects.update(failures=0, due_at=(asked := timezone.now()))
        receiver.statuses = [429]
        assert len(deliver(receiver)) == 1
        due_s = (Webhook.objects.get().due_at - asked).total_seconds()
        assert due_s == pytest.approx(wait_s, abs=3)


def test_a_failure_is_retried_later_and_nothing_overtakes_it(api, markets, receiver):
    path, verifier = subscribe(api, receiver, types=["transaction.queued"])
    api.json("patch", CASE, {"description": "not asked for"}, status=200)
    api.json("post", URL, [TRADE, TRADE], status=202)
    receiver.statuses = [500]
    [(_, failed)] = deliver(receiver)
    assert deliver(receiver) == []
    assert api.get(path)["last_error"] == "The receiver answered 500."
    assert Webhook.objects.get().due_at <= timezone.now() + timedelta(seconds=5)
    Webhook.objects.update(due_at=timezone.now())
    requests = deliver(receiver)
    assert [verifier.verify(*request)["data"]["sequence"] for request in requests] == [1, 2]
    assert requests[0][1]["webhook-id"] == failed["webhook-id"]
    assert (api.get(path)["failures"], api.get(path)["last_error"]) == (0, None)


@pytest.mark.parametrize("statuses", [[410], [503] * 10])
def test_a_receiver_that_stays_away_is_switched_off_and_can_catch_up(
    api, markets, receiver, statuses
):
    path, _ = subscribe(api, receiver)
    api.json("post", URL, TRADE, status=202)
    receiver.statuses = list(statuses)
    for attempts in [1] * len(statuses) + [0]:
        Webhook.objects.update(due_at=timezone.now())
        assert len(deliver(receiver)) == attempts
    off = api.send("get", path)
    assert not off.json()["active"]
    assert api.send("patch", path, {"active": True}, **{"If-Match": off["ETag"]}).status_code == 200
    assert api.send("delete", path, **{"If-Match": off["ETag"]}).status_code == 412
    assert len(deliver(receiver)) == 1


def test_two_sweepers_send_once_and_a_revoked_key_gets_nothing(api, trader, receiver):
    kept, revoked = trader("plant-a"), trader("plant-a")
    for client in (kept, revoked):
        subscribe(client, receiver)
    revoke_key(recognise(revoked.key))
    api.json("post", URL, [TRADE] * 5, status=202)
    at_once(2, lambda: [delivery.deliver(hook.pk) for hook in Webhook.objects.all()])
    assert receiver.got.qsize() == 5


def test_a_receiver_that_drips_its_answer_is_cut_off(api, markets, receiver, settings):
    settings.TIELINE_WEBHOOK_TIMEOUT_S = 0.2
    path, _ = subscribe(api, receiver)
    api.json("post", URL, TRADE, status=202)
    receiver.statuses = ["drip"]
    deliver(receiver)
    assert api.get(path)["last_error"].startswith("No answer came")


def test_the_address_that_is_checked_is_the_one_connected_to(
    api, markets, receiver, network, settings, monkeypatch
):
    # Following the proxy or the redirect would show as another look-up.
    monkeypatch.setenv("http_proxy", f"http://proxy.invalid:{receiver.server_address[1]}")
    path, _ = subscribe(api, receiver)
    assert network.lookups == []
    api.json("post", URL, TRADE, status=202)
    receiver.statuses = [307]
    assert len(deliver(receiver)) == 1
    assert api.get(path)["last_error"] == "The receiver answered 307."
    assert network.lookups == ["receiver.invalid"]

    settings.TIELINE_WEBHOOK_NETWORKS = []
    Webhook.objects.update(due_at=timezone.now())
    assert deliver(receiver) == []
    assert "internal address" in api.get(path)["last_error"]
    assert network.connections == [receiver.server_address]


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl for a certificate")
def test_https_checks_the_certificate_against_the_name(receiver, network, tmp_path, monkeypatch):
    command = (
        "openssl req -x509 -newkey ed25519 -nodes -keyout key -out cert -subj /CN=test -addext"
    )
    names = "subjectAltName=DNS:receiver.invalid"
    subprocess.run([*command.split(), names], cwd=tmp_path, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "cert", tmp_path / "key")
    accept = receiver.get_request
    receiver.get_request = lambda: (context.wrap_socket(accept()[0], server_side=True), None)
    url, message = receiver.url.replace("http", "https"), (sending.new_secret(), "id", b"{}")
    with pytest.raises(ssl.SSLCertVerificationError):
        sending.send(url, *message)
    monkeypatch.setattr(
        sending, "_tls", lambda: ssl.create_default_context(cafile=tmp_path / "cert")
    )
    assert sending.send(url, *message).status == 204
    network.names["other.invalid"] = ["127.0.0.1"]
    with pytest.raises(ssl.SSLCertVerificationError):
        sending.send(url.replace("receiver", "other"), *message)


def test_loopback_is_refused_in_any_spelling(api, receiver, network, settings):
    settings.TIELINE_WEBHOOK_NETWORKS = []
    for host in ("127.0.0.1", "127.1", "2130706433", "0x7f.1", "LocalHost.", "[::ffff:7f00:1]"):
        body = {"url": f"http://{host}:{receiver.server_address[1]}"}
        assert "internal address" in api.refused("post", "/webhooks", body, status=400)["detail"]
    assert network.lookups == network.connections == []


@pytest.mark.parametrize(
    "url",
    [
        "",
        "ftp://a.invalid",
        "http://",
        "http://a.invalid:x",
        "http://u:p@a.invalid",
        "http://[",
        "http://a..invalid",
        "http://a.invalid/\r\nb",
    ],
)
def test_a_malformed_url_is_refused(url):
    with pytest.raises(Refused):
        target_of(url)


def test_which_addresses_count_as_internal():
    """Arithmetic on IANA's special ranges; no socket is involved."""
    internal = """0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12
        192.168.0.0/16 198.18.0.0/15 224.0.0.0/4 240.0.0.0/4 ::/96 fc00::/7 fe80::/10 fec0::/10
        ff00::/8 2001::/32 ::ffff:a00:0/104 2002:a00::/24 64:ff9b::a00:0/104 64:ff9b:1::/48"""
    for block in map(ip_network, internal.split()):
        assert not any(map(is_allowed, (block[0], block[1], block[-1]))), block
    assert is_allowed(ip_network("172.16.0.0/12")[-1] + 1)
    assert is_allowed(ip_address("2400::"))
