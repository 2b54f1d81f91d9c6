"""The example cases, from the wheel or from a checkout."""

from pathlib import Path


def example_cases() -> dict[str, Path]:
    """The folder of each example, by name. It holds `case.json` and `expected.json`."""
    package = Path(__file__).parent
    root = package / "cases" if (package / "cases").is_dir() else package.parents[1] / "cases"
    return {path.parent.name: path.parent for path in sorted(root.glob("*/case.json"))}
