from typing import Any

from django.db.models import Exists, OuterRef, QuerySet
from django.http import HttpResponse
from django.urls import reverse
from django.utils.http import content_disposition_header
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.access.idempotency import idempotent
from tieline.api.receipts import PendingReceipt
from tieline.api.rules import EVERYONE, Role, allow
from tieline.api.schema import describe
from tieline.api.views import ApiView, find, missing, respond
from tieline.cases.models import Case, Market
from tieline.cases.views import find_case

from ..ledger.schemas import PostingInfo
from ..ledger.views import PostingFilters, page_of_postings
from ..models import Position, Posting, Statement
from ..terms import NewStatement
from .files import FORMS
from .schemas import StatementInfo, StatementSummary, visible
from .services import issue_statement, postings_on

_FILES: Any = {(200, form.media_type): OpenApiTypes.BINARY for form in FORMS.values()}
_FORM = OpenApiParameter("form", str, OpenApiParameter.PATH, enum=list(FORMS))


class MarketView(ApiView):
    """The base of the routes under one market."""

    def find_case(self) -> Case:
        found = find_case(self.kwargs["case"], self.scope)
        find(Market.objects.filter(case=found), "market", key=self.kwargs["market"])
        return found

    def statements(self) -> QuerySet[Statement]:
        """A trader sees only those that it is on."""
        rows = Statement.objects.filter(case=self.find_case(), market=self.kwargs["market"])
        if self.scope.role == Role.TRADER:
            own = Position.objects.filter(visible(self.scope), statement=OuterRef("pk"))
            rows = rows.filter(Exists(own))
        return rows.select_related("case")


class Statements(MarketView):
    queryset = Statement.objects.none()
    ordering = "number"

    @allow(*EVERYONE)
    @describe("listStatements", "statements", {200: StatementSummary}, lists=True)
    def get(self, request: Request, case: str, market: str) -> Response:
        """List a market's statements by number."""
        return self.page_at_once(
            self.statements(), lambda shown: StatementSummary.many(shown, self.scope)
        )

    @allow(Role.OPERATOR, Role.MARKET)
    @describe("issueStatement", "statements", {201: StatementInfo}, NewStatement)
    @idempotent(201)
    def post(self, request: Request, receipt: PendingReceipt, case: str, market: str) -> Response:
        """Issue the market's next statement.

        It takes the postings for delivery in its range, and those that came too late for earlier
        statements. A range that overlaps earlier ones in part is refused.
        """
        statement = issue_statement(self.find_case(), market, request.data, receipt=receipt)
        location = reverse("statement", args=[case, market, statement.number])
        return respond(StatementInfo.of(statement, self.scope), 201, location)


class OneStatement(MarketView):
    @allow(*EVERYONE)
    @describe("getStatement", "statements", {200: StatementInfo})
    def get(self, request: Request, case: str, market: str, number: int) -> Response:
        """Read a statement."""
        statement = find(self.statements(), "statement", number=number)
        return respond(StatementInfo.of(statement, self.scope))


class StatementFile(MarketView):
    @allow(*EVERYONE)
    @describe("getStatementFile", "statements", _FILES, parameters=[_FORM])
    def get(self, request: Request, case: str, market: str, number: int, form: str) -> HttpResponse:
        """Read a statement as CSV, as a workbook or as a printable page."""
        if form not in FORMS:
            raise missing("file form", form)
        shown = StatementInfo.of(find(self.statements(), "statement", number=number), self.scope)
        media_type, write = FORMS[form]
        charset = "; charset=utf-8" if media_type.startswith("text/") else ""
        name = f"{case}-{market}-{number}.{form}"
        headers = {
            "Content-Disposition": content_disposition_header(form != "html", name),
            "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'",
        }
        return HttpResponse(write(shown), content_type=media_type + charset, headers=headers)


class StatementPostings(MarketView):
    queryset = Posting.objects.none()
    filterset_class = PostingFilters

    @allow(*EVERYONE)
    @describe("listStatementPostings", "statements", {200: PostingInfo}, lists=True)
    def get(self, request: Request, case: str, market: str, number: int) -> Response:
        """List the postings on a statement, oldest first."""
        statement = find(self.statements(), "statement", number=number)
        return page_of_postings(self, postings_on(statement), statement.case.currency)
