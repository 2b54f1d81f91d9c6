"""The architecture page leads a reader to code that exists."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_each_step_of_a_booking_names_a_function_in_its_file():
    page = (ROOT / "docs/architecture.md").read_text()
    steps = re.findall(r"\| `([\w/]+\.py)` \| `(\w+)` \|$", page, re.MULTILINE)
    assert len(steps) > 10
    for file, name in steps:
        source = (ROOT / "platform/tieline" / file).read_text()
        assert re.search(rf"\b(def|class) {name}\b", source), (file, name)
