"""All routes but the probes, which `monitoring.probes` answers."""

from django.contrib import admin
from django.http import HttpRequest, HttpResponse
from django.urls import include, path
from django.views.generic import RedirectView
from drf_spectacular.views import SpectacularAPIView, SpectacularSwaggerView

from .api import problems
from .console import login
from .console.views.base import refusal

_APPS = ("access", "events", "grids", "cases", "jobs", "settlement", "transactions")

urlpatterns = [
    path("", RedirectView.as_view(pattern_name="admin:index")),
    *(path("api/v1/", include(f"tieline.{app}.urls")) for app in _APPS),
    path("api/schema", SpectacularAPIView.as_view(), name="schema"),
    path("api/docs", SpectacularSwaggerView.as_view(url_name="schema"), name="docs"),
    path("admin/link/<int:pk>/<str:token>/", login.follow_link, name="login_link"),
    path("admin/", admin.site.urls),
]
handler400 = problems.bad_request
handler500 = problems.server_error


def handler404(request: HttpRequest, exception: Exception) -> HttpResponse:
    if request.path_info.startswith("/admin/") and admin.site.has_permission(request):
        return refusal(request, 404, "Not found", "The admin has no such page.")
    return problems.not_found(request, exception)
