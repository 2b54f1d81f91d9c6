from collections.abc import Iterable

from django import template
from django.http import HttpRequest

from ..blocks import Button
from ..views.base import may

register = template.Library()


@register.filter
def permitted(buttons: Iterable[Button], request: HttpRequest) -> list[Button]:
    return [button for button in buttons if may(request, button.needs)]
