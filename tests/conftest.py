import os

import pytest

from .triggers import triggers_lifted

# The machine's cores go to parallel test processes, not to BLAS threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# These start servers or heavy processes, or run long random histories. `make test-slow` runs them.
SLOW = {
    "service/test_books_random.py",
    "service/test_demo.py",
    "service/test_large_results.py",
    "service/test_live.py",
    "service/test_money_random.py",
    "service/test_plugins.py",
    "service/test_schemathesis.py",
    "service/test_serve.py",
    "service/test_sharp_trader.py",
    "service/test_tutorial.py",
    "service/test_waiting.py",
    "solvers/test_import_powsybl.py",
    "solvers/test_import_pypsa_files.py",
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "/".join(item.path.parts[-2:]) in SLOW:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session", autouse=True)
def _flush_past_the_triggers():
    """Django empties the database between tests, which the append-only tables refuse."""
    from django.db.backends.base.operations import BaseDatabaseOperations

    flush = BaseDatabaseOperations.execute_sql_flush

    def flush_all(self, sql_list):
        with triggers_lifted(self.connection):
            flush(self, sql_list)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(BaseDatabaseOperations, "execute_sql_flush", flush_all)
        yield
