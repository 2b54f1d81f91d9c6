"""Bank statements for tests."""

NAMESPACE = "urn:iso:std:iso:20022:tech:xsd:camt.053.001.08"


def details(text, amount=None, currency="EUR", more=""):
    money = f'<Amt Ccy="{currency}">{amount}</Amt>' if amount is not None else ""
    party = "<RltdPties><Dbtr><Pty><Nm>Müller</Nm></Pty></Dbtr></RltdPties>"
    return f"<TxDtls>{money}{party}<RmtInf><Ustrd>{text}</Ustrd></RmtInf>{more}</TxDtls>"


def entry(
    amount, text="", *, day=11, ref="", status="BOOK", currency="EUR", undoes=False, parts=()
):
    """A negative amount is a debit."""
    return (
        f'<Ntry><Amt Ccy="{currency}">{amount.lstrip("-")}</Amt>'
        f"<CdtDbtInd>{'DBIT' if amount[0] == '-' else 'CRDT'}</CdtDbtInd>"
        f"<RvslInd>{str(undoes).lower()}</RvslInd><Sts><Cd>{status}</Cd></Sts>"
        f"<BookgDt><Dt>2027-01-{day:02}</Dt></BookgDt><AcctSvcrRef>{ref}</AcctSvcrRef>"
        f"<NtryDtls>{''.join(parts) or details(text)}</NtryDtls></Ntry>"
    )


def balance(code, amount):
    return (
        f"<Bal><Tp><CdOrPrtry><Cd>{code}</Cd></CdOrPrtry></Tp>"
        f'<Amt Ccy="EUR">{amount}</Amt><CdtDbtInd>CRDT</CdtDbtInd></Bal>'
    )


def camt(*statements):
    """Each statement is a list of balances and entries."""
    account = "<Id>1</Id><Acct><Id><IBAN>DE00123</IBAN></Id></Acct>"
    body = "".join(f"<Stmt>{account}{''.join(one)}</Stmt>" for one in statements)
    document = f'<Document xmlns="{NAMESPACE}"><BkToCstmrStmt>{body}</BkToCstmrStmt></Document>'
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{document}'.encode()
