"""The example cases and their expected results."""

import json

import pytest

from tieline_solvers.examples import example_cases


def example(name):
    return json.loads((example_cases()[name] / "case.json").read_text())


def expected_runs():
    """A pytest parameter pair (case name, run) for each run in each expected.json."""
    return [
        pytest.param(
            name, run, id="-".join([name, run["solver"], *map(str, run["options"].values())])
        )
        for name, folder in example_cases().items()
        for run in json.loads((folder / "expected.json").read_text())
    ]


def assert_matches(actual, expected, tolerance, path="result"):
    """Objects match on the expected keys, lists item by item, numbers within the tolerance."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert key in actual, f"{path} has no {key}"
            assert_matches(actual[key], value, tolerance, f"{path}.{key}")
    elif isinstance(expected, list):
        assert len(actual) == len(expected), path
        for position, (got, wanted) in enumerate(zip(actual, expected, strict=True)):
            assert_matches(got, wanted, tolerance, f"{path}[{position}]")
    elif isinstance(expected, int | float):
        assert float(actual) == pytest.approx(expected, abs=tolerance, rel=0), path
    else:
        assert actual == expected, path
