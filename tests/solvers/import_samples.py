"""Small files of each form for the import tests."""

import io
import re
import zipfile

import numpy as np
from scipy.io import savemat

TRIANGLE = """function mpc = triangle
mpc.version = '2';
mpc.baseMVA = 100;  % it's the usual base
mpc.bus = [
    1  3  0   0  0 0 1 1 0 230 1 1.1 0.9;
    2  2  0   0  0 0 1 1 0 0   1 1.1 0.9;
    30 1  90  20 0 5 2 1 0 230 1 1.1 0.9;
];
mpc.gen = [
    1 0 0 Inf -Inf 1.02 100 1 200 0;
    2 0 0 50  -50  1    100 1 200 0;
    2 0 0 50  -50  1    100 0 200 0;
];
mpc.branch = [
    1 2  0.01 0.1 0 0  0 0 0 0 1 -360 360;
    1 30 0.01 0.1 0 50 0 0 0 0 1 0 0;
    2 30 0.01 0.2 0 0  0 0 1 0 1 -30 30;
    2 30 0.01 0.2 0 0  0 0 0 0 1 -30 30;
];
mpc.gencost = [
    2 0 0 3 0 10 7 0;
    1 0 0 2 0 0 100 2000;
    2 0 0 2 1 0 0 0;
];
"""
NAMES = "mpc.bus_name = {\n'Zürich'; 'it''s 100% ]';\n\"c\"\n};\n"


def triangle_fields():
    """The triangle's matrices, read with no help from the reader under test."""
    fields = {"version": "2", "baseMVA": 100}
    for part in TRIANGLE.split("mpc.")[3:]:
        name, _, body = part.partition(" = [")
        fields[name] = np.loadtxt(io.StringIO(body.replace(";", "").replace("]", "")))
    fields["bus_name"] = np.array([["Zürich"], ["it's 100% ]"], ["c"]], dtype=object)
    return fields


def mat_file(variables, **options):
    buffer = io.BytesIO()
    savemat(buffer, variables, **options)
    # The header holds the time of writing, which would make seeded damage differ between runs.
    return re.sub(rb"Created on: .{24}", b" " * 36, buffer.getvalue(), count=1)


def zipped(files, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return buffer.getvalue()


def unzipped(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}
