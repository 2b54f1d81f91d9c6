from django.urls import path

from . import views

urlpatterns = [
    path("solvers", views.SolverList.as_view()),
    path("solvers/<name:name>", views.OneSolver.as_view()),
    path("jobs", views.Jobs.as_view()),
    path("jobs/<uuid:id>", views.OneJob.as_view(), name="job"),
    path("jobs/<uuid:id>/result", views.ResultOfJob.as_view()),
    path("jobs/<uuid:id>/cancel", views.CancelJob.as_view()),
]
