from django.urls import path

from . import views

urlpatterns = [
    path("grids", views.Grids.as_view()),
    path("grids/<name:id>", views.OneGrid.as_view(), name="grid"),
]
