from django.urls import path

from . import batch_views, capacity_views, dispatch_views, result_views, solver_views, views

_DISPATCHES = "cases/<name:case>/markets/<name:market>/dispatches"

urlpatterns = [
    path("solvers", solver_views.SolverList.as_view()),
    path("solvers/<name:name>", solver_views.OneSolver.as_view()),
    path("cases/<name:case>/capacity", capacity_views.CapacityOfCase.as_view(), name="capacity"),
    path(_DISPATCHES, dispatch_views.Dispatches.as_view()),
    path(f"{_DISPATCHES}/<uuid:id>", dispatch_views.OneDispatch.as_view()),
    path("jobs", views.Jobs.as_view()),
    path("jobs/<uuid:id>", views.OneJob.as_view(), name="job"),
    path("jobs/<uuid:id>/result", result_views.ResultOfJob.as_view()),
    path("jobs/<uuid:id>/result/tables", result_views.TablesOfResult.as_view()),
    path(
        "jobs/<uuid:id>/result/tables/<name:name>.csv",
        result_views.CsvOfResult.as_view(),
        name="result_csv",
    ),
    path("jobs/<uuid:id>/cancel", views.CancelJob.as_view()),
    path("jobs/<uuid:id>/repeat", views.RepeatJob.as_view()),
    path("jobs/<uuid:id>/log", views.LogOfJob.as_view()),
    path("batches", batch_views.Batches.as_view()),
    path("batches/<uuid:id>", batch_views.OneBatch.as_view(), name="batch"),
    path("batches/<uuid:id>/cancel", batch_views.CancelBatch.as_view()),
    path("batches/<uuid:id>/table", batch_views.BatchTable.as_view()),
    path("batches/<uuid:id>/table.csv", batch_views.BatchCsv.as_view()),
]
