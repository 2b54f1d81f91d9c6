from django.urls import path

from . import views

urlpatterns = [
    path("keys", views.Keys.as_view()),
    path("keys/<int:id>", views.OneKey.as_view(), name="key"),
    path("keys/<int:id>/revoke", views.RevokeKey.as_view()),
]
