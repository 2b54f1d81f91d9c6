"""Uses a running Tieline through a client that was generated from its OpenAPI description.

`.ci/client` runs it, in an environment that has the client and nothing of Tieline.
"""

import csv
import io
import json
import sys
import zipfile
from pathlib import Path

from generated import AuthenticatedClient, models
from generated.api.cases import create_case
from generated.api.jobs import create_job, get_job_result
from generated.api.solvers import list_solvers
from generated.api.statements import get_statement_file, issue_statement
from generated.api.transactions import submit_transactions

CASES = Path(__file__).parents[2] / "cases"
WAIT = "wait=120"
# Any other solver gets the four markets.
OWN_CASES = {
    "assignment": "fifteen-consumers",
    "congestion": "thirty-bus",
    "scheduling": "five-areas",
    "trading": "two-microgrids",
}


def expect(kind, answer):
    assert isinstance(answer, kind), answer
    return answer


def store_cases(client):
    for name in ("four-markets", *OWN_CASES.values()):
        document = json.loads((CASES / name / "case.json").read_text())
        if name == "four-markets":
            document["transactions"] = []
            # For `imbalance`, which needs a meter.
            document["participants"][-1]["metered_mw"] = -98
        made = create_case.sync_detailed(client=client, body=models.NewCase.from_dict(document))
        assert made.status_code == 201, made.content


def book(client):
    trade = models.Transaction(id="t1", seller="plant-a", buyer="factory-d", mw=100)
    booked = submit_transactions.sync("four-markets", client=client, body=trade, prefer=WAIT)
    expect(models.TransactionInfo, booked)
    # The paper's figure, as in the case's expected.json.
    assert (booked.status, booked.total_cost) == ("confirmed", "3449.02"), booked
    print(f"Booked {booked.id} for {booked.total_cost}")


def read_result(client, solver):
    name = solver.title().replace("-", "")
    request = getattr(models, f"{name}Job")(OWN_CASES.get(solver, "four-markets"), solver)
    job = expect(models.JobInfo, create_job.sync(client=client, body=request, prefer=WAIT))
    assert job.status == "succeeded", job
    answer = get_job_result.sync_detailed(job.id, client=client)
    result = expect(getattr(models, f"{name}Result"), answer.parsed)
    assert result.status == "solved", result.status
    assert result.to_dict() == json.loads(answer.content), f"{solver}'s result was not read whole"
    print(f"Read the result of {solver}")


def download_statement(client):
    market = "four-markets", "A"
    issued = issue_statement.sync(*market, client=client, body=models.NewStatement())

    def download(form):
        word = models.GetStatementFileForm(form)
        return get_statement_file.sync(*market, issued.number, word, client=client).payload

    rows = csv.reader(io.StringIO(download("csv").read().decode("utf-8-sig")))
    assert any("factory-d" in cell for row in rows for cell in row)
    assert "xl/workbook.xml" in zipfile.ZipFile(download("xlsx")).namelist()
    print(f"Downloaded statement {issued.number}")


def main(url, key):
    with AuthenticatedClient(url, key, timeout=130, httpx_args={"trust_env": False}) as client:
        store_cases(client)
        book(client)
        solvers = [solver.name for solver in list_solvers.sync(client=client).results]
        assert set(OWN_CASES) < set(solvers)
        for solver in solvers:
            read_result(client, solver)
        download_statement(client)


if __name__ == "__main__":
    main(*sys.argv[1:])
