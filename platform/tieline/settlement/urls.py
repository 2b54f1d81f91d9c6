from django.urls import path

from . import prices
from .ledger import settlement_views
from .ledger import views as ledger_views
from .payments import views as payment_views
from .statements import views as statement_views

_MARKET = "cases/<name:case>/markets/<name:market>"
_ADJUSTMENTS = "cases/<name:case>/adjustments"
_STATEMENT = f"{_MARKET}/statements/<int:number>"

urlpatterns = [
    path("cases/<name:case>/prices", prices.Prices.as_view()),
    path("cases/<name:case>/ledger", ledger_views.Ledger.as_view()),
    path("cases/<name:case>/balances", ledger_views.Balances.as_view()),
    path("jobs/<uuid:id>/settle", settlement_views.Settle.as_view(), name="settlement"),
    path("jobs/<uuid:id>/settle/preview", settlement_views.Preview.as_view()),
    path("jobs/<uuid:id>/settle/reverse", settlement_views.Reverse.as_view()),
    path("cases/<name:case>/settlements", settlement_views.Settlements.as_view()),
    path("cases/<name:case>/positions", settlement_views.Positions.as_view()),
    path(_ADJUSTMENTS, settlement_views.Adjustments.as_view()),
    path(f"{_ADJUSTMENTS}/<int:id>", settlement_views.OneAdjustment.as_view(), name="adjustment"),
    path(f"{_MARKET}/statements", statement_views.Statements.as_view()),
    path(_STATEMENT, statement_views.OneStatement.as_view(), name="statement"),
    path(f"{_STATEMENT}/export/<name:form>", statement_views.StatementFile.as_view()),
    path(f"{_STATEMENT}/postings", statement_views.StatementPostings.as_view()),
    path(f"{_MARKET}/bank-statements", payment_views.BankStatements.as_view()),
    path(f"{_MARKET}/dues", payment_views.Dues.as_view()),
    path(f"{_MARKET}/payments", payment_views.Payments.as_view()),
    path(f"{_MARKET}/payments/<int:id>", payment_views.OnePayment.as_view(), name="payment"),
    path(f"{_MARKET}/payments/<int:id>/reverse", payment_views.ReversePayment.as_view()),
]
