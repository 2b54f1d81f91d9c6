"""Bank statements, as camt.053 or CSV."""

from ..limits import refuse
from ..options import ReadingOptions
from ..text import printable_problems
from .camt import read_camt
from .table import read_bank_csv
from .transfers import BankStatement, Transfer

__all__ = ["BankStatement", "Transfer", "read_bank_statement"]

_MOST_TRANSFERS = 50_000


@printable_problems()
def read_bank_statement(content: bytes, filename: str, options: ReadingOptions) -> BankStatement:
    """The content tells the format, since banks name their files in many ways."""
    if content.startswith((b"PK\x03\x04", b"%PDF", b"\xd0\xcf\x11\xe0")):
        refuse(filename, "is an archive, a workbook or a PDF; upload camt.053 XML or CSV")
    is_xml = content[:200].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")
    statement = (read_camt if is_xml else read_bank_csv)(content, filename, options)
    if len(statement.transfers) > _MOST_TRANSFERS:
        refuse(filename, f"holds more than the limit of {_MOST_TRANSFERS:,} transfers")
    return statement
