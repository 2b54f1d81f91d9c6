"""Units and zones in the less usual ways in which files state them."""

import pytest

from tests.solvers.test_import_downloads import TOWN, added, case_of, demand, warns
from tieline_solvers import InvalidCase

ROWS = "|2026-01-01 00:00;1|2026-01-01 01:00;2"


@pytest.mark.parametrize("unit", ["ct./kWh", "Eurocent/kWh", "Cent/kWh"])
def test_cents_are_not_euros(unit):
    found = added(f"time;P [{unit}]{ROWS}", columns={"P": "DE.tariff"})
    assert found.case.values("market", "DE", "tariff").tolist() == [10, 20]


@pytest.mark.parametrize("unit", ["Rp./kWh", "Rappen/kWh", "p/kWh", "pence/kWh"])
def test_the_cents_of_another_currency_are_refused(unit):
    with pytest.raises(InvalidCase, match="the case is in EUR"):
        added(f"time;P [{unit}]{ROWS}", columns={"P": "DE.tariff"})


@pytest.mark.parametrize("unit", ["kWel", "kWp"])
def test_kilowatts_with_a_suffix(unit):
    assert demand(added(f"time;P [{unit}]{ROWS}", columns={"P": TOWN})) == [0.001, 0.002]


def test_a_multiple_of_a_unit_is_never_passed_over():
    text = f"time;P [1000 MW]{ROWS}"
    with pytest.raises(InvalidCase, match="multiple of a unit"):
        added(text, columns={"P": TOWN})
    assert demand(added(text, columns={"P": "town.demand [GW]"})) == [1000, 2000]
    assert warns(added(f"In thousands of MW|time;{TOWN}{ROWS}"), "multiple of a unit")


def test_a_title_names_a_zone_by_its_city():
    text = f"Time zone: Europe/London|time;{TOWN}{ROWS}|2026-01-01 02:00;3"
    assert demand(added(text, case_of("2026-01-01T02:00+01:00"))) == [2, 3]


def test_rows_for_months_need_an_end():
    columns = {"E": TOWN}
    assert warns(added("date;E [MWh]|2026-01-01;744|2026-02-01;672", columns=columns), "a month's")
    found = added("start;end;E [MWh]|2026-01-01;2026-02-01;744", columns=columns)
    assert demand(found) == [1, 1]


def test_a_currency_on_its_own_must_be_the_cases():
    with pytest.raises(InvalidCase, match="the case is in EUR"):
        added(f"time;Price (PLN){ROWS}", columns={"Price (PLN)": "DE.tariff"})
    found = added(f"time;Price (EUR){ROWS}", columns={"Price (EUR)": "DE.tariff"})
    assert found.case.values("market", "DE", "tariff").tolist() == [1, 2]


def test_apparent_power_is_not_taken_for_mw():
    text = f"time;S [kVA]{ROWS}"
    with pytest.raises(InvalidCase, match="apparent power"):
        added(text, columns={"S [kVA]": TOWN})
    assert demand(added(text, columns={"S [kVA]": "town.demand [kW]"})) == [0.001, 0.002]


def test_a_zone_that_can_mean_several_clocks_must_be_named():
    text = f"time (EST);{TOWN}|2025-12-31 18:00;1|2025-12-31 19:00;2"
    columns = {"time (EST)": "time"}
    with pytest.raises(InvalidCase, match="EST can mean several clocks"):
        added(text, columns=columns)
    assert demand(added(text, columns=columns, time_zone="America/New_York")) == [1, 2]
