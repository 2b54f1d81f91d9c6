"""A bank statement as CSV. No two banks agree on the columns, so each has several names."""

import re
from collections.abc import Callable
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Any, TypeVar

from ..limits import refuse
from ..options import ReadingOptions
from ..tabular.cells import read_flag
from ..tabular.csv_file import read_csv
from ..tabular.table import Findings, Table, key_of
from .transfers import FIRST_YEAR, LAST_YEAR, BankStatement, Transfer

T = TypeVar("T")

# By preference, since a file may have both a booking date and a value date.
_HEADINGS = {
    "date": "bookedon bookingdate bookdate postingdate posteddate buchungstag buchungsdatum "
    "buchung datecomptable boekdatum date datum transactiondate valuedate valutadatum wertstellung",
    "amount": "amount betrag umsatz montant bedrag transactionamount",
    "credit": "credit credits creditamount paidin moneyin haben gutschrift crédit",
    "debit": "debit debits debitamount paidout moneyout soll lastschrift belastung débit",
    "currency": "currency currencycode ccy curr währung waehrung whg wkz devise munt valutacode",
    "text": "reference paymentreference description remittanceinformation details memo purpose "
    "narrative text verwendungszweck libellé omschrijving mededelingen",
    "party": "counterparty name payer payee beguenstigterzahlungspflichtiger auftraggeber",
    "bank_reference": "bankreference transactionid transactionreference entryreference",
    "status": "status state buchungsstatus info",
    "reversal": "reversal storno",
}
_KNOWN = {name for names in _HEADINGS.values() for name in names.split()}
_CREDITS = "c cr crdt credit crédit h haben gutschrift eingang bij in +"
# These say "debit" even among other words, where a single letter might be anything.
_PLAIN_DEBITS = ("dr", "dbit", "debit", "débit", "debet", "soll", "belastung", "ausgang")
_SIGNS = dict.fromkeys(_CREDITS.split(), 1)
_SIGNS |= dict.fromkeys((*_PLAIN_DEBITS, "d", "db", "s", "af", "out", "-"), -1)
_DIRECTIONS = ("dc", "cd", "drcr", "crdr", "debitcredit", "creditdebit", "sollhaben", "sh", "afbij")
_BOOKED = ("", "book", "booked", "posted", "completed", "cleared", "gebucht", "umsatzgebucht")
_SYMBOLS = {"€": "EUR", "£": "GBP"}
_UNIT = re.compile(r"(?<=\w)(?:\s*[(\[]\s*|\s+(?:in\s+)?|_)([A-Z]{3}|[€£$])\s*[)\]]?\Z")
# Up to here a float keeps every cent.
_LARGEST = 1e12


def _key(heading: str) -> str:
    return key if (key := key_of(heading)) in _KNOWN else key_of(_UNIT.sub("", heading))


def _word(cell: str) -> str:
    return cell.casefold().removesuffix(".")


class _Rows:
    def __init__(self, table: Table) -> None:
        self.table, self.at = table, dict[str, int]()
        self._debit_signs: set[bool] = set()
        keys = {position: _key(name) for position, name in table.names.items()}
        for role, names in _HEADINGS.items():
            for name in names.split():
                if positions := [position for position, key in keys.items() if key == name]:
                    if positions[1:] and role in ("amount", "credit", "debit"):
                        table.header_fault(positions[1], "is a second column of amounts; keep one")
                    self.at[role] = positions[0]
                    break
        # Beside these two, an amount may have no sign.
        is_split = "amount" not in self.at or self._fills_credit_and_debit()
        self.amounts = ["credit", "debit"] if is_split else ["amount"]
        if not {"date", *self.amounts} <= self.at.keys():
            refuse(
                table.place(table.header_row),
                'a bank statement needs the columns "date" and "amount", or "credit" and "debit" '
                "in place of the amount; or else upload it as camt.053",
            )
        table.number_columns = [self.at[role] for role in self.amounts]
        table.time_columns = [self.at["date"]]
        self.signs = next(filter(self._holds_signs, table.names), None)
        units = (_UNIT.search(table.names[position]) for position in table.number_columns)
        codes = {_SYMBOLS.get(unit[1], unit[1]) for unit in units if unit} - {"$"}
        if len(codes) > 1:
            table.header_fault(table.number_columns[1], "is in another currency than the credits")
        self.currency = min(codes, default=None)

    def _fills_credit_and_debit(self) -> bool:
        rows = [cells for _, cells in self.table.rows if self.cell(cells, "amount")]
        return {"credit", "debit"} <= self.at.keys() and all(
            re.search(r"\d", self.cell(cells, "credit") + self.cell(cells, "debit"))
            for cells in rows
        )

    @cached_property
    def _has_negative_amount(self) -> bool:
        amounts = (self.cell(cells, "amount") for _, cells in self.table.rows)
        return any(re.search(r"[-\u2212\u2013(]", amount) for amount in amounts)

    def _holds_signs(self, position: int) -> bool:
        """Found by its heading or its values: to miss it would turn debits into credits."""
        values = {_word(cells[position]) for _, cells in self.table.rows} - {""}
        is_free = position not in self.at.values() and self.amounts == ["amount"]
        is_named = key_of(self.table.names[position]) in _DIRECTIONS
        is_whole = bool(values - {"-"}) and values <= _SIGNS.keys()
        is_needed = not (values.isdisjoint(_PLAIN_DEBITS) or self._has_negative_amount)
        return is_free and (is_named or is_whole or is_needed)

    def _debit(self, row: int, written: Decimal) -> Decimal:
        """Banks write debits with a minus or without. Among the others, one may be a reversal."""
        self._debit_signs |= {written > 0} if written else set()
        if len(self._debit_signs) > 1:
            refuse(
                self.table.place(row, self.at[self.amounts[-1]]),
                "some debits have a minus and some have none, so this may be money in or out; "
                'give one column "amount", positive into the account',
            )
        return -abs(written)

    def cell(self, cells: list[Any], role: str) -> str:
        return str(cells[self.at[role]]) if role in self.at else ""

    def read(self, row: int, cells: list[Any], role: str, reader: Callable[[str], T]) -> T:
        try:
            return reader(self.cell(cells, role))
        except ValueError as error:
            refuse(self.table.place(row, self.at[role]), str(error))

    def _money(self, text: str) -> Decimal:
        if abs(number := self.table.numbers.read(text) if text else 0.0) >= _LARGEST:
            raise ValueError(f'"{text[:40]}" is too large')
        return Decimal(repr(number))

    def _day(self, text: str) -> date:
        is_compact = re.fullmatch(r"\d{8}", text, re.ASCII)
        day = date.fromisoformat(text) if is_compact else self.table.times.written(text).date()
        if not FIRST_YEAR <= day.year <= LAST_YEAR:
            raise ValueError(f'"{text[:40]}" is not between {FIRST_YEAR} and {LAST_YEAR}')
        return day

    def amount(self, row: int, cells: list[Any]) -> Decimal:
        amount, *debit = (self.read(row, cells, role, self._money) for role in self.amounts)
        if debit:
            return amount + self._debit(row, debit[0])
        if self.signs is None:
            return amount
        sign = _SIGNS.get(_word(cells[self.signs]))
        if sign is None or (sign > 0 > amount):
            refuse(
                self.table.place(row, self.signs), "must say whether this is a credit or a debit"
            )
        return amount if sign > 0 else self._debit(row, amount)

    def transfer(self, row: int, cells: list[Any]) -> Transfer:
        is_booked = key_of(self.cell(cells, "status")) in _BOOKED
        has_date = is_booked and self.cell(cells, "date")
        own = {position for role, position in self.at.items() if role != "text"} | {self.signs}
        # Any other column may hold the reference. The usual one is shown first.
        others = sorted(set(range(len(cells))) - own, key=lambda at: at != self.at.get("text"))
        currency = self.cell(cells, "currency").upper()
        return Transfer(
            place=f"row {row}",
            amount=self.amount(row, cells),
            currency=_SYMBOLS.get(currency, currency) or self.currency,
            booked_on=self.read(row, cells, "date", self._day) if has_date else None,
            text=" ".join(cells[position] for position in others),
            party=self.cell(cells, "party"),
            bank_reference=self.cell(cells, "bank_reference"),
            is_reversal=self.read(row, cells, "reversal", lambda text: read_flag(text or "no")),
        )


def read_bank_csv(content: bytes, filename: str, options: ReadingOptions) -> BankStatement:
    def known(heading: str) -> bool:
        return _key(heading) in _KNOWN

    found = Findings()
    rows = _Rows(Table(read_csv(content, filename, options.encoding, known), known, options, found))
    found.stop_if_faulty()
    transfers = []
    for row, cells in rows.table.rows:
        if any(rows.cell(cells, role) for role in rows.amounts):
            transfers.append(rows.transfer(row, cells))
        else:
            found.warnings.append(f"Row {row} has no amount, and is left out.")
    return BankStatement(form="csv", transfers=transfers, warnings=found.warnings)
