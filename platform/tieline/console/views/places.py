"""Finds the records that addresses name, and links to their pages."""

from typing import Any

from django.utils.safestring import SafeString

from tieline.api.views import find
from tieline.cases.models import Case
from tieline.jobs.models import Job

from ..text import link
from .base import Crumb, url


def find_case(pk: int) -> Case:
    return find(Case.objects.all(), "case", pk=pk)


def find_job(pk: int) -> Job:
    return find(Job.objects.select_related("case"), "job", pk=pk)


def list_crumb(model: Any) -> list[Crumb]:
    meta = model._meta
    label = str(meta.verbose_name_plural)
    return [(label[:1].upper() + label[1:], url(f"{meta.app_label}_{meta.model_name}_changelist"))]


def case_crumbs(case: Case) -> list[Crumb]:
    return [*list_crumb(Case), (case.name, url("case", case.pk))]


def list_url(model: Any, case: Case, **filters: object) -> str:
    return url(
        f"{model._meta.app_label}_{model._meta.model_name}_changelist",
        case__id__exact=case.pk,
        **filters,
    )


def case_link(case: Case) -> SafeString:
    return link(url("case", case.pk), case.name)


def job_link(job: Job) -> SafeString:
    return link(url("job", job.pk), job)


def job_crumbs(job: Job) -> list[Crumb]:
    return [*case_crumbs(job.case), (str(job), url("job", job.pk))]
