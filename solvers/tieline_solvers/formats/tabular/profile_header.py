"""What each column of a table of values per period does."""

from ...model.listing import list_names
from ...model.series import GRID_TABLES, SeriesKey
from .cells import read_text
from .headings import FIELDS, KINDS, Owners, ends_in_field, field_named
from .table import Table, key_of
from .time_columns import time_role
from .units import in_any_unit, split_unit, units_in


class Header:
    """`faults` says why a column has no use; `check` reports them."""

    def __init__(self, table: Table, owners: Owners) -> None:
        self.table, self.owners = table, owners
        self.faults: dict[int, str] = {}
        self.roles: dict[str, int] = {}
        """The columns of time, and those of a long table's "element" and its "market"."""
        keys = {position: key_of(table.meant(position)) for position in table.names}
        in_grid = any(KINDS.get(key) in GRID_TABLES for key in keys.values())
        values = []
        # Of two columns for one job, the one that the user chose comes first.
        for position in sorted(keys, key=lambda at: at not in table.sheet.targets):
            role = time_role(table.meant(position))
            if keys[position] in KINDS:
                role = "market" if in_grid and keys[position] == "market" else "element"
            if role is None:
                values.append(position)
            elif self.roles.setdefault(role, position) != position:
                self.faults[position] = "another column already does this job"
        self.kind = KINDS[keys[self.roles["element"]]] if "element" in self.roles else None
        self.keys: dict[int, SeriesKey] = {}
        """Where the values go. In a long table, each row fills in the element."""
        for position in sorted(values):
            try:
                key = self._key(read_text(table.meant(position)))
            except ValueError as error:
                self.faults[position] = str(error)
            else:
                self.keys[position] = key
        first: dict[SeriesKey, int] = {}
        for position, key in self.keys.items():
            if first.setdefault(key, position) != position:
                self.faults[position] = "this profile is given twice"
        # Once the user picks columns, those that name no field are the rest of a download.
        self.unused = [
            at
            for at in self.faults
            if at not in table.sheet.targets
            and not (at in values and _looks_meant(table.names[at]))
        ]

    def _key(self, heading: str) -> SeriesKey:
        if kind := self.kind:
            if name := in_any_unit(heading, lambda text: field_named(kind, text)):
                return SeriesKey(kind, None, "", name)
            raise ValueError(
                f"each further column must be another one of {', '.join(FIELDS[kind])}"
            )
        spelled = in_any_unit(heading, lambda text: text if ends_in_field(text) else None)
        return self.owners.of_heading(spelled or heading)

    def check(self) -> None:
        table = self.table
        unused = list_names([table.names[at] for at in self.unused], 20)
        if self.unused and self.keys and any(table.sheet.targets.values()):
            table.found.warnings.append(
                f"These columns of {table.sheet.place} are left out: {unused}."
            )
            self.faults = {at: told for at, told in self.faults.items() if at not in self.unused}
        elif self.unused and not self.keys and len(self.unused) == len(self.faults):
            name = table.names[self.unused[0]]
            is_price = any(unit.quantity == "price" for unit in units_in(name))
            owner, field = ("North.", "tariff") if is_price else ("town.", "demand_mw")
            example = field if self.kind else owner + field
            self.faults = {}
            table.header_fault(
                None,
                f"nothing says where the values go; the columns are {unused}. Say so with the "
                f'column option, such as "{name[:100]}={example}"',
            )
        elif not (self.keys or self.faults):
            table.header_fault(None, 'needs a column of values, such as "plant-a.capacity_mw"')
        for position, fault in sorted(self.faults.items()):
            table.header_fault(position, fault)
        if not self.times:
            table.header_fault(None, 'needs a column "time", or "period" counted from 0')

    @property
    def times(self) -> dict[str, int]:
        return {role: at for role, at in self.roles.items() if role not in ("element", "market")}


def _looks_meant(heading: str) -> bool:
    """Whether it is written as an id and a field, and so is a slip if it names none."""
    stem = split_unit(heading)[0]
    return "." in stem and bool(in_any_unit(heading, ends_in_field))
