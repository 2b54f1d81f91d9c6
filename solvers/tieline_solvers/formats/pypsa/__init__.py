"""PyPSA's folder of CSV files, as `export_to_csv_folder` writes it."""

from collections.abc import Mapping

from ..options import Imported, ImportOptions
from .components import add_components
from .folder import Folder
from .injections import add_loads, add_storage

_OWN_FILES = ("network.csv", "snapshots.csv", "lines.csv", "loads.csv", "links.csv")


def is_pypsa(files: Mapping[str, bytes]) -> bool:
    names = {name.lower() for name in files}
    return not names.isdisjoint(_OWN_FILES) and names.isdisjoint(("branches.csv", "markets.csv"))


def read_pypsa(files: Mapping[str, bytes], name: str, options: ImportOptions) -> Imported:
    folder = Folder(files, options)
    add_components(folder)
    add_storage(folder)
    add_loads(folder)
    folder.report_unread()
    case = folder.draft.case(name, horizon=folder.horizon)
    return Imported(case, folder.found.warnings + folder.draft.all_warnings())
