"""The unit of a table's column, from its heading, its cells' format, or the rest of the table."""

from .table import Table, key_of
from .units import (
    SAVED_AS_SHARE,
    Unit,
    currency_in,
    distinct,
    fits,
    is_in_currency,
    names_apparent_power,
    names_multiple,
    only_unit,
    own_unit,
    split_unit,
    units_in,
)


def column_unit(table: Table, position: int, field: str, *, timed: bool = False) -> Unit | None:
    """The unit to convert from, if any. Statements that disagree are a fault of the header."""
    try:
        unit, source = _stated_unit(table, position, field, timed)
    except ValueError as error:
        table.header_fault(position, str(error))
        return None
    own = own_unit(field)
    if unit is None or own is None or (unit.quantity, unit.factor) == (own.quantity, own.factor):
        return None
    told = f"was converted from {unit.text}, as {source} says, to {own.text}"
    table.found.warnings.append(f"{table.place(table.header_row, position)} {told}.")
    return unit


def _stated_unit(table: Table, position: int, field: str, timed: bool) -> tuple[Unit | None, str]:
    own, heading, target = own_unit(field), table.names[position], table.sheet.targets.get(position)
    ending = None if own is None and heading == field else split_unit(heading)[1]
    named = units_in(heading)[-1] if target and units_in(heading) else ending
    stated = [(named, "its heading")] if named else []
    formats = table.sheet.units.get(position, {})
    if SAVED_AS_SHARE in formats and (named is None or named.quantity == "share"):
        return None, ""
    stated += [(unit, f"the number format in row {row}") for unit, row in formats.items()]
    if own is None:
        if stated:
            raise ValueError(f"is in {stated[0][0].text}, which does not fit {field}")
        return None, ""
    around = [pair for pair in _around(table) if fits(pair[0], own, timed=timed)]
    # A title may speak of several columns, each in the unit of its own heading.
    in_rows = any(source.startswith("the column") for _, source in around)
    sizes = distinct(around).keys()
    if in_rows or len(sizes) == 1 or not distinct(stated).keys() & sizes:
        stated += around
    else:
        units = " and ".join(sorted(unit.text for unit, _ in distinct(around).values()))
        told = "Each column was read in the unit of its own heading"
        table.warn_once(f"{table.sheet.place} speaks of {units}. {told}.")
    chosen = split_unit(target)[1] if target else None
    # The ending of a field's own name, as in demand_mw, says nothing about the file.
    if chosen and target and (chosen != own or target.endswith(("]", ")"))):
        stated = [(chosen, "the column option")]
    elif target and names_multiple(heading):
        raise ValueError(
            'is in a multiple of a unit; end the column option in the unit itself, such as "[GW]"'
        )
    elif target and not named and names_apparent_power(heading):
        raise ValueError(
            'is apparent power; if it stands for active power, end the column option in "[kW]" or '
            "its like"
        )
    else:
        for row, title in table.titles:
            if names_multiple(title):
                table.warn_once(
                    f"{table.place(row)} names a multiple of a unit, which is not applied."
                )
    _check(table, stated, own, field, timed)
    if own.quantity == "price" and (money := currency_in(heading)):
        _check(table, [(money, "its heading")], own, field, timed)
    if stated:
        return stated[0]
    if target and own.quantity != "share":
        place = table.place(table.header_row, position)
        table.found.warnings.append(f"{place} names no known unit, and was read as {own.text}.")
    return None, ""


def _check(
    table: Table, stated: list[tuple[Unit, str]], own: Unit, field: str, timed: bool
) -> None:
    currency = table.found.currency
    for unit, source in stated:
        if not fits(unit, own, timed=timed):
            raise ValueError(f"{source} says {unit.text}, but {field} is in {own.text}")
        if currency and not is_in_currency(unit, currency):
            raise ValueError(
                f"{source} says {unit.text}, but the case is in {currency}; "
                "no currency is converted"
            )
    if len(sizes := distinct(stated)) > 1:
        (other, other_source), (first, source) = list(sizes.values())[-2:]
        raise ValueError(
            f"{source} says {first.text}, but {other_source} says {other.text}; make them agree, "
            f'or end the column option in the right unit, such as "[{other.text}]"'
        )


def _around(table: Table) -> list[tuple[Unit, str]]:
    """What the titles say, and any column of units or currencies."""
    stated = [(unit, f"row {row}") for row, title in table.titles for unit in units_in(title)]
    for position, heading in table.header.items():
        key = key_of(heading)
        if key in (
            "unit",
            "units",
            "uom",
            "einheit",
            "masseinheit",
            "maßeinheit",
            "currency",
            "währung",
        ):
            ending = "/MWh" * (key in ("currency", "währung"))
            cells = (cells[position] for _, cells in table.rows if position < len(cells))
            units = (only_unit(f"{cell}{ending}") for cell in dict.fromkeys(cells) if cell)
            stated += [(unit, f'the column "{heading}"') for unit in units if unit]
    return stated
