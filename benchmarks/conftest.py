"""Collects every benchmark's result into one table."""

import pytest

_ROWS = []


@pytest.fixture
def report(request):
    """Add a row: the case, what was measured in this run, and the target."""

    def add(case, measured, target):
        _ROWS.append((case, measured, target))
        if "benchmark" in request.fixturenames:
            request.getfixturevalue("benchmark").extra_info[case] = measured

    return add


def pytest_terminal_summary(terminalreporter):
    if _ROWS:
        terminalreporter.section("results")
        for row in [("Case", "Measured", "Target"), ("---",) * 3, *_ROWS]:
            terminalreporter.line("| " + " | ".join(row) + " |")
