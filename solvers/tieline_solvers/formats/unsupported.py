"""Tells what a file is that no reader takes, and what to do with it."""

import re
from collections.abc import Collection

_TO_JSON = "load it in pandapower and save it with to_json"
_TO_RAW = "export the grid from there as PSS/E RAW, CGMES or a MATPOWER case"
_BY_SUFFIX = {
    suffix: told
    for suffixes, told in {
        ".h5 .hdf5 .hdf": "is HDF5; if it is PyPSA's, load it and save it with export_to_netcdf",
        ".p .pkl .pickle": f"is a Python pickle, which is unsafe to open; {_TO_JSON}",
        ".db .sqlite": f"is a database; if it is pandapower's, {_TO_JSON}",
        ".py": "is a Python program, which is not run; save a PYPOWER case as .mat with savecase",
        ".xls .xlsb .xlsm .ods .numbers": "is a workbook of another kind; save it as .xlsx",
        ".gz .tgz .bz2 .xz .7z .rar .tar": "is a kind of archive that is not read; unpack it first",
        ".sav": "is a binary case of PSS/E or PSLF; save it there as RAW",
        ".pfd .dgs .dz": f"is a PowerFactory project; {_TO_RAW}",
        ".pwb .aux": f"is a PowerWorld case; {_TO_RAW}",
        ".epc": f"is a PSLF case; {_TO_RAW}",
        ".dss .glm": "is an unbalanced model of OpenDSS or GridLAB-D, which cannot be read",
    }.items()
    for suffix in suffixes.split()
}
_JSON_KINDS = {
    r'"per_unit"\s*:\s*(true|false)': "is a PowerModels network; save it with export_matpower",
    r'"type"\s*:\s*"FeatureCollection"': "is GeoJSON, which holds shapes but no electrical model",
    r'"is_batch"\s*:': "is power-grid-model data, which cannot be read; import the file that it "
    "was converted from",
}
_CASE_FORMAT = re.compile(r'"format"\s*:\s*"(tieline-case/(?!1")\w{1,9})"')


def by_suffix(suffix: str) -> str | None:
    return _BY_SUFFIX.get(suffix)


def of_json(text: str) -> str | None:
    """For text that failed as a case document."""
    if later := _CASE_FORMAT.search(text):
        return f"has the format {later[1]}, but this version reads tieline-case/1; upgrade Tieline"
    return next((told for mark, told in _JSON_KINDS.items() if re.search(mark, text)), None)


def of_workbook(titles: Collection[str]) -> str | None:
    is_pandapower = "bus" in titles and "buses" not in titles and "parameters" in titles
    return f"is a pandapower workbook; {_TO_JSON}" if is_pandapower else None
