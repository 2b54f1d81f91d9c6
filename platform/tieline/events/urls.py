from django.urls import path

from . import views

urlpatterns = [
    path("events", views.EventList.as_view()),
    path("webhooks", views.Webhooks.as_view()),
    path("webhooks/<uuid:id>", views.OneWebhook.as_view(), name="webhook"),
]
