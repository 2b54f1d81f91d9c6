"""Forms for the options of plugins that the admin has never seen."""

import enum
from typing import Literal

import pytest
from django.http import QueryDict
from pydantic import Field

from tieline.console.forms.documents import DocumentForm
from tieline_solvers import Options


class Colour(enum.Enum):
    RED = "red"
    BLUE = "blue"


class Tree(Options):
    weight: float = 1.0
    child: "Tree | None" = None


class Odd(Options):
    needed: int
    colour: Colour = Colour.RED
    level: Literal[1, 2] | None = 2
    maybe: bool | None = None
    strict: bool = True
    limit: float | None = 5.0
    label: str = "plain"
    names: list[str] = []
    sides: list[Literal["buy", "sell"]] = ["buy"]
    rates: dict[str, float] = {}
    pair: tuple[int, int] = (1, 2)
    tree: Tree = Tree(weight=3)
    trees: list[Tree] = []
    lambda_: float = Field(0.5, alias="lambda")


def sent(form, **typed):
    """The form as a browser would send it."""
    data = QueryDict(mutable=True)
    for name, value in ({field.name: field.value() for field in form} | typed).items():
        if value:
            data.setlist(name, value if isinstance(value, list) else [str(value)])
    return DocumentForm(Odd, data)


def entered(form, **typed):
    form = sent(form, **typed)
    assert form.is_valid(), form.errors
    return Odd.model_validate(form.document())


def test_an_untouched_form_gives_the_defaults():
    assert entered(DocumentForm(Odd), needed="4") == Odd(needed=4)


def test_every_kind_of_value_survives_being_shown_and_sent():
    given = {
        "needed": -3,
        "colour": "blue",
        "level": None,
        "maybe": False,
        "strict": False,
        "limit": None,
        "label": " 007 ",
        "names": ["a b", "c, d"],
        "sides": [],
        "rates": {"day": 0.1 + 0.2, "night": 1e-9},
        "pair": [3, 4],
        "tree": {"weight": 0, "child": {"child": {"child": {"weight": 2}}}},
        "trees": [{"weight": 5}],
        "lambda": 0,
    }
    options = Odd.model_validate(given)
    shown = DocumentForm(Odd, current=options.model_dump(mode="json", by_alias=True))
    assert entered(shown) == options


@pytest.mark.parametrize(
    ("field", "text"),
    [
        ("needed", ""),
        ("needed", "1.5"),
        ("limit", "nan"),
        ("limit", "1e999"),
        ("limit", "1,000"),
        ("limit", "1 000"),
        ("pair", "1,2"),
        ("rates", "day 3"),
        ("rates", "day = 3\nday = 4"),
        ("trees", "[" * 100_000),
        ("label", "a\x00b"),
    ],
    ids=lambda text: repr(text[:12]),
)
def test_text_that_could_be_misread_is_refused(field, text):
    assert list(sent(DocumentForm(Odd), **{"needed": "1", field: text}).errors) == [field]
