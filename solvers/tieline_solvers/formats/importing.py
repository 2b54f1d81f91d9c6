"""Picks the reader for a file or folder."""

import re
import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import Any

from ..errors import InvalidCase
from ..model import Case
from ..model.parsing import parse, parse_case
from . import unsupported
from .archive import is_csv, read_folder, unzip
from .default_cost import with_default_cost
from .json_document import read_json_case
from .limits import refuse
from .matpower import read_m, read_mat
from .options import CaseWarning, Imported, ImportOptions
from .pandapower import is_pandapower, read_pandapower
from .powsybl import GRID_SUFFIXES, cgmes_profiles, is_cim, is_xiidm, read_cgmes, read_grid
from .pypsa import is_pypsa, is_pypsa_workbook, read_netcdf, read_pypsa, read_pypsa_workbook
from .tabular.whole_case import read_csv_set, read_workbook
from .tabular.workbook import read_xlsx
from .text import decode, printable_problems

SUFFIXES = (".json", ".m", ".mat", ".nc", ".xlsx", ".zip", *GRID_SUFFIXES, ".xml")


def load_case(source: Case | Mapping[str, Any] | str | PathLike[str]) -> Case:
    """A checked case, from the path of a file in any format or of a folder, or from a document.

    What the import left out or assumed is passed on as `CaseWarning`s.
    """
    if not isinstance(source, str | PathLike):
        return parse_case(dict(source) if isinstance(source, Mapping) else source)
    return _warned(import_path(source))


def read_case(content: bytes, filename: str) -> Case:
    """A checked case from a file's bytes, with warnings as in `load_case`."""
    return _warned(import_case(content, filename))


def _warned(imported: Imported) -> Case:
    for warning in imported.warnings:
        warnings.warn(warning, CaseWarning, stacklevel=3)
    return imported.case


@printable_problems()
def import_case(
    content: bytes, filename: str, *, split_areas: bool = False, **options: Any
) -> Imported:
    """Read a file's bytes; the ending of its name tells the format.

    The keywords are the fields of `ImportOptions`. Bad input raises `InvalidCase`.
    """
    chosen = parse(ImportOptions, {"split_areas": split_areas, **options})
    return _finished(_read_file(content, filename, chosen), chosen)


@printable_problems()
def import_path(path: str | PathLike[str], **options: Any) -> Imported:
    """Like `import_case`, for a file or folder on disk."""
    path, chosen = Path(path), parse(ImportOptions, options)
    has_both = False
    try:
        if (path / "case.json").is_file():
            has_both = any(file.name.lower() == "buses.csv" for file in path.iterdir())
            path /= "case.json"
        content = read_folder(path) if path.is_dir() else path.read_bytes()
    except OSError as error:
        refuse(str(error.filename or path), f"cannot be read: {error.strerror}")
    if isinstance(content, bytes):
        imported = _finished(_read_file(content, path.name, chosen), chosen)
        if has_both:
            imported.warnings.append(
                "The folder's case.json was read, and its CSV tables were not."
            )
        return imported
    return _finished(_read_set(content, str(path), _case_name(path.resolve().name), chosen), chosen)


def _case_name(stem: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f\ud800-\udfff]", "", stem)[:100].strip(". ") or "case"


def _finished(imported: Imported, options: ImportOptions) -> Imported:
    if options.snapshot is not None and (periods := imported.case.horizon.periods) > 1:
        imported.warnings.append(
            f"The snapshot option is for PyPSA alone, so all {periods:,} periods were read."
        )
    if options.default_cost is not None:
        imported = with_default_cost(imported, options.default_cost)
    if not (options.split_areas or options.ac_ties):
        return imported
    from .areas import split_by_areas

    split = split_by_areas(imported.case, ac_ties=options.ac_ties)
    return Imported(split.case, imported.warnings + split.warnings)


def _read_file(content: bytes, filename: str, options: ImportOptions) -> Imported:
    path = PurePosixPath(filename.replace("\\", "/"))
    name = _case_name(path.stem)
    if not content:
        refuse(filename, "is empty")
    match path.suffix.lower():
        case ".json":
            return _read_json(decode(content, options.encoding), filename, name, options)
        case ".m":
            return read_m(content, name, options.encoding)
        case ".mat":
            return read_mat(content, filename, name)
        case ".xlsx":
            return _read_workbook(content, filename, name, options)
        case ".nc":
            return read_netcdf(content, filename, name, options)
        case ".zip":
            return _read_zip(unzip(content, filename), filename, name, options)
        case suffix if suffix in GRID_SUFFIXES:
            return read_grid(content, filename, name, options.encoding)
        case ".xml" if is_xiidm(content) or is_cim(content):
            return read_grid(content, filename, name, options.encoding)
        case ".xml":
            refuse(filename, "is XML, but neither an XIIDM network nor a CGMES profile")
    if told := unsupported.by_suffix(path.suffix.lower()):
        refuse(filename, told)
    hint = "; a single table is added to a case that exists" * is_csv(filename)
    return refuse(
        filename, f"unknown file type; the name must end in one of {', '.join(SUFFIXES)}{hint}"
    )


def _read_json(text: str, filename: str, name: str, options: ImportOptions) -> Imported:
    if is_pandapower(text):
        return read_pandapower(text, name, has_default_cost=options.default_cost is not None)
    try:
        return Imported(read_json_case(text, name))
    except InvalidCase:
        if told := unsupported.of_json(text):
            refuse(filename, told)
        raise


def _read_workbook(content: bytes, filename: str, name: str, options: ImportOptions) -> Imported:
    try:
        return read_workbook(content, filename, name, options)
    except InvalidCase:
        sheets = read_xlsx(content, filename)
        if told := unsupported.of_workbook(sheets):
            refuse(filename, told)
        if not is_pypsa_workbook(sheets):
            raise
    return read_pypsa_workbook(sheets, name, options)


def _read_zip(
    files: dict[str, bytes], filename: str, name: str, options: ImportOptions
) -> Imported:
    if any(map(is_csv, files)) or cgmes_profiles(files, filename):
        return _read_set(files, filename, name, options)
    cases = [member for member in files if member.lower().endswith(SUFFIXES)]
    cases = [one for one in cases if not one.lower().endswith(".xml") or is_xiidm(files[one])]
    if "case.json" in cases:
        cases = ["case.json"]
    if len(cases) != 1:
        refuse(
            filename, f"must hold CSV tables or one case file, but holds {len(cases)} case files"
        )
    if cases[0].lower().endswith((".zip", ".xlsx", ".mat", ".nc")):
        refuse(filename, f'holds "{cases[0]}", which is packed itself; import that file directly')
    return _read_file(files[cases[0]], cases[0], options)


def _read_set(
    files: dict[str, bytes], filename: str, name: str, options: ImportOptions
) -> Imported:
    if profiles := cgmes_profiles(files, filename):
        return read_cgmes(profiles, filename, name, options.encoding)
    if is_pypsa(files):
        return read_pypsa(files, name, options)
    return read_csv_set(files, filename, name, options)
