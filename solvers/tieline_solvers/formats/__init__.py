"""Reads and writes cases as files. The names below are the public interface."""

from .exporting import FORMS, export_case, template
from .importing import SUFFIXES, import_case, import_path, load_case, read_case
from .options import CaseWarning, Imported, ImportOptions
from .tabular.preview import TableColumn, list_columns
from .tabular.single import ImportedTable, TableOptions, import_table
from .writers import write_csv, write_xlsx

__all__ = [
    "FORMS",
    "SUFFIXES",
    "CaseWarning",
    "ImportOptions",
    "Imported",
    "ImportedTable",
    "TableColumn",
    "TableOptions",
    "export_case",
    "import_case",
    "import_path",
    "import_table",
    "list_columns",
    "load_case",
    "read_case",
    "template",
    "write_csv",
    "write_xlsx",
]
