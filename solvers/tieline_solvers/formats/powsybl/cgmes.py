"""CGMES 2.4 and 3.0. pypowsybl would read a set that lacks a profile, with loads of zero."""

from collections import defaultdict
from collections.abc import Iterable
from xml.etree.ElementTree import Element

from ...model.listing import list_names
from ..archive import pack
from ..grid_file import GridDraft
from ..limits import refuse
from ..safe_xml import as_utf8, local_name, top_elements
from . import is_cim
from .source import Source, Tables

_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
# A part of each profile's address, and the letters by which pypowsybl knows its file.
_PROFILES = {
    "EquipmentBoundary": "EQ_BD",
    "TopologyBoundary": "TP_BD",
    "Equipment": "EQ",
    "SteadyStateHypothesis": "SSH",
    "Topology": "TP",
    "StateVariables": "SV",
    "Operation": "EQ",
}
_INJECTIONS = {
    "EnergyConsumer",
    "ConformLoad",
    "NonConformLoad",
    "StationSupply",
    "SynchronousMachine",
    "AsynchronousMachine",
    "ExternalNetworkInjection",
    "EquivalentInjection",
    "EnergySource",
}
_NODES = ("Terminal.ConnectivityNode", "Terminal.TopologicalNode")
_COSTS = ("GeneratingUnit.variableCost", "GeneratingUnit.startupCost")


def _id(reference: str) -> str:
    return reference.removeprefix("urn:uuid:").lstrip("#_")


class _Census:
    """What the files of a set define and refer to."""

    def __init__(self) -> None:
        self.kind: dict[str, str] = {}
        self.name: dict[str, str] = {}
        self.injections: dict[str, list[str]] = defaultdict(list)
        self.state_file: dict[str, str] = {}
        self.equipment: dict[str, str] = {}
        self.nodes: dict[str, list[str]] = defaultdict(list)
        self.priced: list[str] = []

    def add_file(self, content: bytes, filename: str) -> str | None:
        """Gives the letters of the file's profile, or None for one that a power flow ignores."""
        profile, has_header = None, False
        for element in top_elements(content, filename):
            if local_name(element) == "DifferenceModel":
                refuse(filename, "is a difference model; export the full model")
            if local_name(element) == "FullModel":
                stated = " ".join(c.text or "" for c in element if local_name(c) == "Model.profile")
                profile = next((_PROFILES[part] for part in _PROFILES if part in stated), None)
                has_header = True
            elif profile:
                self._add(element, profile, filename)
        if not has_header:
            refuse(filename, "is CIM with no FullModel header; export it as CGMES 2.4 or 3.0")
        return profile

    def _add(self, element: Element, profile: str, filename: str) -> None:
        own = _id(element.get(f"{_RDF}ID") or element.get(f"{_RDF}about") or "")
        kind = local_name(element)
        if profile == "SSH" and kind in _INJECTIONS:
            if (other := self.state_file.setdefault(own, filename)) != filename:
                refuse(filename, f"sets the same loads as {other}; pack one point in time")
        elif profile not in ("SSH", "SV") and own not in self.kind:
            self.kind[own] = kind
            if profile == "EQ" and kind in _INJECTIONS:
                self.injections[filename].append(own)
        for child in element:
            field, target = local_name(child), _id(child.get(f"{_RDF}resource", ""))
            if field == "IdentifiedObject.name":
                self.name[own] = child.text or own
            elif field == "Terminal.ConductingEquipment" and profile == "EQ":
                self.equipment[own] = target
            elif field in _NODES:
                self.nodes[own].append(target)
            elif field in _COSTS and (child.text or "").strip("0. \n"):
                self.priced.append(own)

    def names(self, ids: Iterable[str]) -> str:
        return list_names([self.name.get(one, one) for one in dict.fromkeys(ids)])

    def check(self, filename: str, profiles: set[str]) -> None:
        if "EQ" not in profiles:
            refuse(filename, "has no equipment profile (EQ); zip all the files of the set together")
        for member, ids in self.injections.items():
            if unset := [one for one in ids if one not in self.state_file]:
                refuse(
                    member,
                    "the steady-state profile (SSH) that goes with it is missing or incomplete, "
                    f"so these have no power: {self.names(unset)}. Zip all the files together",
                )
        if "SSH" not in profiles:
            refuse(filename, "has no steady-state profile (SSH); zip all the files together")
        if loose := [owner for end, owner in self.equipment.items() if end not in self.nodes]:
            refuse(
                filename,
                "the topology profile (TP) is missing or incomplete, so these connect to "
                f"nothing: {self.names(loose)}",
            )
        if beyond := [
            owner
            for end, owner in self.equipment.items()
            if not any(node in self.kind for node in self.nodes[end])
        ]:
            refuse(
                filename,
                "the boundary set (EQ_BD and TP_BD) is missing or is another version, so these "
                f"end at unknown nodes: {self.names(beyond)}",
            )

    def amend(self, tables: Tables, draft: GridDraft) -> None:
        """Names the equipment that pypowsybl did not convert."""
        taken = {row["id"] for row in tables["identifiables"]}
        taken |= {row["alias"] for row in tables["aliases"]}
        taken |= {row.get("CGMES.EquivalentInjection", "") for row in tables["boundary_lines"]}
        taken = set(map(_id, taken))
        for one in dict.fromkeys(self.equipment.values()):
            kind = self.kind.get(one, "unknown")
            if one not in taken and kind not in ("BusbarSection", "Junction"):
                draft.note(f"Equipment of the class {kind} is left out", self.name.get(one, one))
        if self.priced:
            draft.warnings.append(f"The costs of units are left out: {self.names(self.priced)}.")


def source(files: dict[str, bytes], filename: str, encoding: str | None) -> Source:
    census, kept, unread = _Census(), {}, []
    profiles: set[str] = set()
    for number, (name, content) in enumerate(sorted(files.items())):
        place = name if name == filename else f"{filename}, {name}"
        if name.lower().endswith(".xml"):
            content = as_utf8(content, place, encoding)
            if not is_cim(content):
                # Even so it may be a profile that is cut off in its first lines.
                list(top_elements(content, place))
            elif profile := census.add_file(content, place):
                kept[f"grid_{number}_{profile}_.xml"] = content
                profiles.add(profile)
                continue
        unread.append(name)
    census.check(filename, profiles)
    warnings = [f"These files were not read: {list_names(unread)}."] if unread else []
    return Source(filename, "zip", pack(kept), warnings, census.amend)
