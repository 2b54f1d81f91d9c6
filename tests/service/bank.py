"""Sends bank statements to the API."""

from django.core.files.uploadedfile import SimpleUploadedFile

from .books import NORTH


def send(api, content, status=200, market=NORTH, **fields):
    form = {"file": SimpleUploadedFile("bank", content), **fields}
    response = api.client.post(f"/api/v1{market}/bank-statements", form)
    assert response.status_code == status, response.content
    return response.json()


def record(api, content, market=NORTH):
    seen = send(api, content, market=market)["fingerprint"]
    return send(api, content, market=market, confirm=seen)
