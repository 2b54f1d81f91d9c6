from django.urls import path

from . import views

urlpatterns = [
    path("cases/<name:case>/ledger", views.Ledger.as_view()),
    path("cases/<name:case>/balances", views.Balances.as_view()),
    path("jobs/<uuid:id>/settle", views.Settle.as_view()),
]
