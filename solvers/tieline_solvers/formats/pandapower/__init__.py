"""pandapower's JSON, read as plain data.

pandapower's own loader imports the modules and opens the paths that a file names, so it is never
given one. The formulas follow its documented element models.
"""

import re

from ..options import Imported
from .branches import add_branches
from .injections import add_injections
from .network import Network

_MARK = re.compile(r'"_class"\s*:\s*"(pandapowerNet|DataFrame)"')


def is_pandapower(text: str) -> bool:
    return _MARK.search(text) is not None


def read_pandapower(text: str, name: str, *, has_default_cost: bool = False) -> Imported:
    network = Network(text)
    add_branches(network)
    add_injections(network, has_default_cost=has_default_cost)
    network.report_unread()
    return Imported(network.draft.case(name, currency="EUR"), network.draft.all_warnings())
