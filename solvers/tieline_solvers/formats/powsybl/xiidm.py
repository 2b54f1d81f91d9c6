"""XIIDM, PowSyBl's own XML."""

from ...model.listing import list_names
from ..limits import refuse
from ..safe_xml import as_utf8, local_name, top_elements
from . import is_xiidm
from .source import Source

# pypowsybl's tables show nothing of these.
_UNSEEN = ("overloadManagementSystem", "zipModel", "exponentialModel")


def source(files: dict[str, bytes], filename: str, encoding: str | None) -> Source:
    content = as_utf8(files[filename], filename, encoding)
    left_out: set[str] = set()
    for top in top_elements(content, filename):
        for element in top.iter():
            if (name := local_name(element)) == "extension":
                left_out.update(map(local_name, element))
            elif name in _UNSEEN:
                left_out.add(name)
    if not is_xiidm(content):
        refuse(filename, "is XML, but not an XIIDM network")
    names = sorted(left_out - {"slackTerminal"})
    warning = f"These extensions and models are left out: {list_names(names)}."
    return Source(filename, "xiidm", content, [warning] if names else [])
