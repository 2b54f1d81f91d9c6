from django.urls import path

from . import quote_views, views

urlpatterns = [
    path("cases/<name:case>/transactions", views.TransactionList.as_view(), name="transactions"),
    path(
        "cases/<name:case>/transactions/<name:id>",
        views.OneTransaction.as_view(),
        name="transaction",
    ),
    path("cases/<name:case>/transactions/<name:id>/approve", views.Approve.as_view()),
    path("cases/<name:case>/transactions/<name:id>/cancel", views.Cancel.as_view()),
    path("cases/<name:case>/transactions/<name:id>/refund", views.Refund.as_view()),
    path("cases/<name:case>/quotes", quote_views.Quotes.as_view()),
    path("cases/<name:case>/quotes/<name:id>", quote_views.OneQuote.as_view(), name="quote"),
]
