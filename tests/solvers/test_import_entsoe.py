"""ENTSO-E's market documents as time series."""

import pytest

from tests.solvers.test_import_damage import assert_only_clear_errors, whole
from tests.solvers.test_import_downloads import TOWN, case_of, demand, warns
from tieline_solvers import InvalidCase
from tieline_solvers.formats import import_table, list_columns

MW = "<quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name>"


def series(values, hours=(0, 4), resolution="PT60M", curve="A01", about=MW, tag="quantity"):
    start, end = (f"2026-01-01T{hour:02}:00Z" for hour in hours)
    points = "".join(
        f"<Point><position>{position}</position><{tag}>{value}</{tag}></Point>"
        for position, value in enumerate(values, start=1)
        if value is not None
    )
    return (
        f"<TimeSeries><mRID>{hours[0]}</mRID>{about}<curveType>{curve}</curveType><Period>"
        f"<timeInterval><start>{start}</start><end>{end}</end></timeInterval>"
        f"<resolution>{resolution}</resolution>{points}</Period></TimeSeries>"
    )


def document(*parts, kind="GL"):
    root = f"{kind}_MarketDocument"
    return f'<?xml version="1.0"?><{root} xmlns="urn:example">{"".join(parts)}</{root}>'.encode()


CASE = case_of("2026-01-01T00:00Z", 4)


def added(content, **columns):
    return import_table(content, "t.xml", CASE, columns=columns or {"quantity": TOWN})


def test_the_parts_of_one_series_are_joined_across_resolutions():
    found = added(document(series([1, 2, 4, 8], (2, 4), "PT30M"), series([5, 6], (0, 2), "PT1H")))
    assert demand(found) == [5, 6, 1.5, 6]
    assert warns(found, "stand for 30 minutes")


def test_a_left_out_position_is_held_only_in_a_curve_of_blocks():
    assert demand(added(document(series([5, None, 7], curve="A03")))) == [5, 5, 7, 7]
    with pytest.raises(InvalidCase, match="the first missing is 1"):
        added(document(series([5, None, 7, 8])))


def test_prices_keep_their_currency():
    def prices(currency):
        about = f"<currency_Unit.name>{currency}</currency_Unit.name>"
        return document(series([1, -2.5, 3, 4], about=about, tag="price.amount"))

    assert added(prices("EUR"), price="DE.tariff").case.markets[0].tariff == (1, -2.5, 3, 4)
    with pytest.raises(InvalidCase, match="says PLN/MWh, but the case is in EUR"):
        added(prices("PLN"), price="DE.tariff")


def test_several_series_are_told_apart_by_their_codes():
    solar, wind = (
        f"{MW}<MktPSRType><psrType>{code}</psrType></MktPSRType>" for code in ("B16", "B19")
    )
    content = document(
        series([1, 2, 3, 4], about=solar),
        series([9], resolution="PT15M", curve="A03", about=wind.replace("MAW", "KWH")),
        series([0], about="<cancelledTS>A01</cancelledTS>"),
    )
    headings = [column.heading for column in list_columns(content, "t.xml", CASE)]
    assert headings[2:] == ["quantity B16 [MW]", "quantity B19 [kWh]"]
    found = added(content, **{"quantity B16": "pv.capacity_mw", "quantity B19": TOWN})
    assert (found.case.participants[1].capacity_mw, demand(found)) == ((1, 2, 3, 4), [0.036] * 4)
    assert warns(found, "TimeSeries 3 of t.xml is cancelled")


def test_one_time_in_two_resolutions_is_a_choice():
    content = document(series([1, 2, 3, 4]), series([7], resolution="PT15M", curve="A03"))
    with pytest.raises(InvalidCase, match=r'fits "quantity PT60M .MW.", "quantity PT15M'):
        added(content)
    assert demand(added(content, **{"quantity PT15M": TOWN})) == [7] * 4


WHOLE = document(series([1, 2, 3, 4]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            document("<Reason><text>Nothing found</text></Reason>", kind="Acknowledgement"),
            'in place of data: "Nothing found"',
        ),
        (WHOLE[:-30], "not whole, well-formed XML"),
        (WHOLE.replace(b"?>", b'?><!DOCTYPE a [<!ENTITY b "c">]>'), "must not declare"),
        (b"<html/>", 'of the kind "html"'),
        (document(), "holds no TimeSeries"),
        (document(series([1] * 5)), 'Period 1: the position "5" is not one from 1 to 4'),
        (document(series(["1,5"])), '"1,5" at position 1 is not a number'),
        (document(series([1], curve="A05")), 'curve type "A05"'),
        (document(series([1], resolution="P1Y")), 'the resolution "P1Y"'),
        (document(series([1], resolution="PT45M")), "not a whole number of steps"),
        (document(series([1, -1, 1, 1])), "TimeSeries 1, Period 1, position 2: must be greater"),
        (document(series([1] * 4), series([2])), "position 1 is already for this period"),
    ],
)
def test_a_bad_document_is_named(content, message):
    with pytest.raises(InvalidCase, match=message):
        added(content)


def test_damaged_documents():
    assert_only_clear_errors(added, whole(document(series([1, None, 3], curve="A03"))), 500)
