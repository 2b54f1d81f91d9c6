from django.urls import path

from tieline_solvers.model import Market, Participant, TieLine

from . import file_views, period_views, views
from .part_views import part_routes

urlpatterns = [
    path("cases", views.Cases.as_view()),
    path("cases/<name:case>", views.OneCase.as_view(), name="case"),
    path("cases/<name:case>/export", views.Export.as_view()),
    path("cases/<name:case>/export/<name:form>", file_views.ExportFile.as_view()),
    path("cases/<name:case>/tables", file_views.Tables.as_view()),
    path("templates/<name:form>", file_views.Template.as_view()),
    path("cases/<name:case>/reservations", views.Reservations.as_view()),
    path("cases/<name:case>/series", period_views.SeriesOfCase.as_view()),
    path("cases/<name:case>/outages", period_views.Outages.as_view()),
    path("cases/<name:case>/outages/<name:id>", period_views.OneOutage.as_view(), name="outage"),
    path("cases/<name:case>/periods", period_views.Periods.as_view()),
    *part_routes("markets", Market),
    *part_routes("tie_lines", TieLine),
    *part_routes("participants", Participant),
]
