"""PyPSA's networks: a folder of CSV files, a workbook, or netCDF."""

from collections.abc import Mapping

from ..options import Imported, ImportOptions
from ..tabular.sheets import Sheet
from .components import add_components
from .folder import Folder, Source
from .injections import add_generators, add_loads, add_storage
from .sources import csv_sources, netcdf_sources, workbook_sources

_OWN_FILES = ("network.csv", "snapshots.csv", "lines.csv", "loads.csv", "links.csv")
# Binary numbers reach the tables as Python writes them.
_OWN_NUMBERS = {"decimal_mark": "point"}


def is_pypsa(files: Mapping[str, bytes]) -> bool:
    names = {name.lower() for name in files}
    return not names.isdisjoint(_OWN_FILES) and names.isdisjoint(("branches.csv", "markets.csv"))


def is_pypsa_workbook(sheets: Mapping[str, Sheet]) -> bool:
    return is_pypsa({f"{title}.csv": b"" for title in sheets})


def read_pypsa(files: Mapping[str, bytes], name: str, options: ImportOptions) -> Imported:
    return _read(csv_sources(files), name, options)


def read_pypsa_workbook(sheets: Mapping[str, Sheet], name: str, options: ImportOptions) -> Imported:
    return _read(workbook_sources(sheets), name, options.model_copy(update=_OWN_NUMBERS))


def read_netcdf(content: bytes, filename: str, name: str, options: ImportOptions) -> Imported:
    return _read(netcdf_sources(content, filename), name, options.model_copy(update=_OWN_NUMBERS))


def _read(sources: Mapping[str, Source], name: str, options: ImportOptions) -> Imported:
    folder = Folder(sources, options)
    add_generators(folder, add_components(folder))
    add_storage(folder)
    add_loads(folder)
    folder.report_unread()
    case = folder.draft.case(name, horizon=folder.horizon)
    return Imported(case, folder.found.warnings + folder.draft.all_warnings())
