"""What a booking costs in statements and commits, which take most of its time."""

from contextlib import contextmanager
from types import SimpleNamespace

from django.db import connection
from django.test.utils import CaptureQueriesContext

TRADE = {"seller": "plant-a", "buyer": "factory-d", "mw": 1}


@contextmanager
def counted():
    """A write outside a database transaction is a commit too."""
    cost = SimpleNamespace(statements=0, commits=0)

    def count(execute, sql, params, many, context):
        outcome = execute(sql, params, many, context)
        # Only PostgreSQL's answer tells what a prepared statement does.
        command = getattr(context["cursor"], "statusmessage", None) or sql
        if not command.startswith("BEGIN"):
            cost.statements += 1
            cost.commits += not (connection.in_atomic_block or command.startswith("SELECT"))
        return outcome

    with CaptureQueriesContext(connection) as queries, connection.execute_wrapper(count):
        yield cost
    cost.commits += sum(query["sql"] == "COMMIT" for query in queries)


def test_a_booking_takes_three_commits_and_few_statements(api, markets, work):
    for name in ("cold", "warm"):
        with counted() as web:
            api.json("post", f"{markets}/transactions", TRADE | {"id": name}, status=202)
        with counted() as worker:
            work()
    assert api.get(f"{markets}/transactions/warm")["status"] == "confirmed"
    assert (web.commits, worker.commits) == (1, 2)
    assert web.statements <= 10
    assert worker.statements <= 30


def test_sixteen_that_wait_cost_a_worker_the_commits_of_one(api, markets, work):
    costs = []
    for count in (1, 1, 16):
        for _ in range(count):
            api.json("post", f"{markets}/transactions", TRADE, status=202)
        with counted() as cost:
            work()
        costs.append(cost)
    assert [row["status"] for row in api.results(f"{markets}/transactions")] == ["confirmed"] * 18
    assert costs[2] == costs[1]
