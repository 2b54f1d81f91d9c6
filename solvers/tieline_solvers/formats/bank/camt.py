"""ISO 20022 camt.053, in any version. Its namespace is not looked at."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from decimal import Decimal
from xml.etree.ElementTree import Element, tostring

from ..limits import refuse
from ..options import ReadingOptions
from ..safe_xml import as_utf8, local_name, top_elements
from .transfers import FIRST_YEAR, LAST_YEAR, BankStatement, Transfer

_AMOUNT = re.compile(r"\+?(\d{1,18}(\.\d{0,18})?|\.\d{1,18})", re.ASCII)
_SIGNS = {"CRDT": 1, "DBIT": -1}
_FLAGS = {"": False, "false": False, "0": False, "true": True, "1": True}
_OTHER_MESSAGES = {
    "BkToCstmrAcctRpt": "an intraday report (camt.052)",
    "BkToCstmrDbtCdtNtfctn": "a notification (camt.054)",
}


def _text(element: Element, *paths: str) -> str:
    """At the first of the paths that holds any."""
    return next((text for path in paths if (text := (element.findtext(path) or "").strip())), "")


def _money(element: Element, path: str, place: str, direction: str = "") -> tuple[Decimal, str]:
    """Signed by the element's own CdtDbtInd, or else by `direction`."""
    amount, direction = element.find(path), _text(element, "CdtDbtInd") or direction
    if amount is None or not _AMOUNT.fullmatch(text := (amount.text or "").strip()):
        refuse(place, f'{path} must be an amount such as 520.00, not "{_text(element, path)[:40]}"')
    if direction not in _SIGNS:
        refuse(place, f'CdtDbtInd must be CRDT or DBIT, not "{direction[:40]}"')
    if not (currency := amount.get("Ccy", "").strip()):
        refuse(place, f"{path} names no currency")
    return Decimal(text) * _SIGNS[direction], currency


def _booked_on(entry: Element, place: str) -> date | None:
    if not (status := _text(entry, "Sts/Cd", "Sts/Prtry", "Sts")):
        refuse(place, "has no status (Sts)")
    if status != "BOOK":
        return None
    text = _text(entry, "BookgDt/Dt", "BookgDt/DtTm", "ValDt/Dt", "ValDt/DtTm")
    with suppress(ValueError):
        if FIRST_YEAR <= (day := date.fromisoformat(text[:10])).year <= LAST_YEAR:
            return day
    return refuse(place, f'its booking date must be such as 2027-01-04, not "{text[:40]}"')


def _with_details(whole: Transfer, details: Element) -> Transfer:
    remittance = details.findall("RmtInf//*")
    quoted = [one.text or "" for one in remittance if one.tag in ("Ustrd", "Ref", "Nb")]
    further = ("RmtInf/Strd/AddtlRmtInf", "Refs/EndToEndId", "AddtlTxInf")
    quoted += [text for path in further if (text := _text(details, path)) != "NOTPROVIDED"]
    is_reversal = whole.is_reversal or details.find("RtrInf") is not None
    # A reversal names the parties as the transfer that it undoes did.
    role = "Dbtr" if (whole.amount > 0) != is_reversal else "Cdtr"
    own = {
        "text": " ".join([*quoted, whole.text]),
        "party": _text(details, f"RltdPties/{role}/Nm", f"RltdPties/{role}/Pty/Nm"),
        "bank_reference": whole.bank_reference or _text(details, "Refs/AcctSvcrRef"),
        "is_reversal": is_reversal,
    }
    return Transfer.model_validate(dict(whole) | own)


def _parts(whole: Transfer, details: list[Element]) -> list[Transfer] | None:
    """A batch's transfers, if their amounts are given and add up to the entry's."""
    parts, direction = [], "CRDT" if whole.amount > 0 else "DBIT"
    for number, one in enumerate(details, 1):
        place = f"{whole.place}, transfer {number}"
        paths = (path for path in ("Amt", "AmtDtls/TxAmt/Amt") if one.find(path) is not None)
        amounts = (_money(one, path, place, direction) for path in paths)
        amount = next((value for value, currency in amounts if currency == whole.currency), None)
        if amount is None:
            return None
        reference = whole.bank_reference and f"{whole.bank_reference[:90]}/{number}"
        own = {"place": place, "amount": amount, "bank_reference": reference, "text": ""}
        parts.append(_with_details(whole.model_copy(update=own), one))
    return parts if sum(part.amount for part in parts) == whole.amount else None


def _transfers(entry: Element, account: str, place: str) -> list[Transfer]:
    # The entry's amount is what moved. That of a lone detail may be in the payer's currency.
    amount, currency = _money(entry, "Amt", place)
    if (reversal := _text(entry, "RvslInd").lower()) not in _FLAGS:
        refuse(place, f'RvslInd must be true or false, not "{reversal[:40]}"')
    whole = Transfer(
        place=place,
        amount=amount,
        currency=currency,
        booked_on=_booked_on(entry, place),
        text=_text(entry, "AddtlNtryInf"),
        account=account,
        bank_reference=_text(entry, "AcctSvcrRef"),
        is_reversal=_FLAGS[reversal],
    )
    details = entry.findall("NtryDtls/TxDtls")
    if len(details) <= 1 and _text(entry, "NtryDtls/Btch/NbOfTxs").lstrip("0") in ("", "1"):
        return [_with_details(whole, details[0]) if details else whole]
    return _parts(whole, details) or [whole.model_copy(update={"is_unsplit_batch": True})]


def _imbalance(statement: Element, transfers: list[Transfer], place: str) -> Iterator[str]:
    balances = {_text(one, "Tp/CdOrPrtry/Cd"): one for one in statement.findall("Bal")}
    first, last = balances.get("OPBD", balances.get("PRCD")), balances.get("CLBD")
    if first is None or last is None:
        return
    (opening, currency), closing = (
        _money(one, "Amt", f"{place}, balance") for one in (first, last)
    )
    moved = sum(one.amount for one in transfers if one.booked_on and one.currency == currency)
    if (opening + moved, currency) != closing:
        yield (
            f"In {place}, the entries lead to a balance of {opening + moved} {currency}, but it "
            f"closes with {closing[0]} {closing[1]}. Entries may be missing."
        )


def read_camt(content: bytes, filename: str, options: ReadingOptions) -> BankStatement:
    statements: list[Element] = []
    for top in top_elements(as_utf8(content, filename, options.encoding), filename):
        for element in top.iter():
            element.tag = local_name(element)
            if other := _OTHER_MESSAGES.get(element.tag):
                refuse(filename, f"is {other}; ask the bank for the statement, camt.053")
        statements += top.iter("Stmt")
    if not statements:
        refuse(filename, "is XML, but not a camt.053 bank statement")
    transfers, warnings, seen = [], [], set()
    for number, statement in enumerate(statements, 1):
        place, entries = f"statement {number}", statement.findall("Ntry")
        account = _text(statement, "Acct/Id/IBAN", "Acct/Id/Othr/Id")
        key = (account, _text(statement, "Id"), *(tostring(entry).strip() for entry in entries))
        if key in seen:
            warnings.append(f"Statement {number} repeats an earlier one, and is left out.")
            continue
        seen.add(key)
        own = [
            transfer
            for count, entry in enumerate(entries, 1)
            for transfer in _transfers(entry, account, f"{place}, entry {count}")
        ]
        transfers += own
        warnings += _imbalance(statement, own, place)
    return BankStatement(form="camt", transfers=transfers, warnings=warnings)
