"""`/keys`, which only operators may use."""

import django_filters
from django.db.models import QuerySet
from django.urls import reverse
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.api.receipts import PendingReceipt
from tieline.api.rules import Role, allow
from tieline.api.schema import describe
from tieline.api.views import ApiView, find, respond
from tieline_solvers.host import parse

from . import services
from .idempotency import NO_STORE, idempotent
from .models import ApiKey
from .schemas import CreatedKey, KeyInfo, NewKey


def _keys() -> QuerySet[ApiKey]:
    return ApiKey.objects.select_related("case", "market").prefetch_related("participants")


class _KeyFilters(django_filters.FilterSet):  # type: ignore[misc]
    name = django_filters.CharFilter()
    prefix = django_filters.CharFilter()
    role = django_filters.ChoiceFilter(choices=Role.choices)
    case = django_filters.CharFilter("case__name")


class Keys(ApiView):
    queryset = ApiKey.objects.none()
    filterset_class = _KeyFilters

    @allow(Role.OPERATOR)
    @describe("listKeys", "keys", {200: KeyInfo}, lists=True)
    def get(self, request: Request) -> Response:
        """List keys, those that have ended too."""
        return self.page(_keys(), KeyInfo.of)

    @allow(Role.OPERATOR)
    @describe("createKey", "keys", {201: CreatedKey}, NewKey)
    @idempotent(201)
    def post(self, request: Request, receipt: PendingReceipt) -> Response:
        """Make a key.

        Only this answer shows its `secret`. If the answer is lost, revoke the key and make another.
        """
        secret = services.create_key(**dict(parse(NewKey, request.data)), receipt=receipt)
        key = services.recognise(secret)
        assert key
        body = CreatedKey(**dict(KeyInfo.of(key)), secret=secret)
        response = respond(body, 201, reverse("key", args=[key.pk]))
        response["Cache-Control"] = NO_STORE
        return response

    def replay(self, request: Request, location: str, status: int) -> Response:
        response = super().replay(request, location, status)
        response.data["secret"] = None
        return response


class OneKey(ApiView):
    @allow(Role.OPERATOR)
    @describe("getKey", "keys", {200: KeyInfo})
    def get(self, request: Request, id: int) -> Response:
        """Read a key, without its secret."""
        return respond(KeyInfo.of(find(_keys(), "key", pk=id)))


class RevokeKey(ApiView):
    @allow(Role.OPERATOR)
    @describe("revokeKey", "keys", {200: KeyInfo})
    @idempotent(200)
    def post(self, request: Request, receipt: PendingReceipt, id: int) -> Response:
        """End a key and its webhooks, at once and for good."""
        services.revoke_key(key := find(_keys(), "key", pk=id), receipt=receipt)
        return respond(KeyInfo.of(key))
