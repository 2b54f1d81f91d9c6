"""A trade needs both sides."""

from .conftest import Api, at_once
from .world import CASE, TRADE

URL = f"{CASE}/transactions"


def test_a_transaction_waits_for_the_other_side_and_blocks_nobody(api, trader, work):
    seller, buyer = trader("plant-a"), trader("factory-d")
    api.json("patch", f"{CASE}/tie-lines/A-B", {"capacity_mw": 30}, status=200)
    slow = buyer.send("post", URL, TRADE | {"id": "slow"}, Prefer="wait=100")
    assert slow.status_code == 202
    assert (slow.json()["awaiting"], slow.json()["sequence"]) == ("seller", None)
    assert (
        "waits for its seller" in buyer.refused("post", f"{URL}/slow/approve", status=403)["detail"]
    )
    trader("plant-c").refused("post", f"{URL}/slow/approve", status=404)

    quick = trader("plant-a", "factory-d").json("post", URL, TRADE | {"id": "quick"}, status=202)
    assert (quick["status"], quick["sequence"]) == ("queued", 1)
    work()
    assert [row["id"] for row in seller.results(f"{URL}?status=awaiting_approval")] == ["slow"]
    assert seller.json("post", f"{URL}/slow/approve", status=202)["sequence"] == 2
    work()
    decided = [(row["id"], row["status"], row["available_mw"]) for row in buyer.results(URL)]
    assert decided == [("slow", "refused", 10), ("quick", "confirmed", None)]
    again = seller.refused("post", f"{URL}/slow/approve", status=409)
    assert again["code"] == "not_awaiting_approval"
    assert [row["id"] for row in api.get(f"{CASE}/export")["transactions"]] == ["quick", "slow"]


def test_a_list_may_hold_both_kinds(trader, work):
    desk = trader("plant-a", "factory-d")
    desk.json("post", URL, TRADE, status=202)
    answer = desk.send("post", URL, [TRADE | {"buyer": "factory-b"}, TRADE])
    work()
    rows = desk.results(answer["Location"].removeprefix("/api/v1"))
    assert [(row["status"], row["awaiting"], row["sequence"]) for row in rows] == [
        ("awaiting_approval", "buyer", None),
        ("confirmed", None, 2),
    ]


def test_one_side_can_back_out_only_until_both_agree(api, trader, work):
    seller, buyer = trader("plant-a"), trader("factory-d")
    names = ("withdrawn", "declined", "open", "agreed", "undone")
    seller.json("post", URL, [TRADE | {"id": name} for name in names], status=202)
    assert seller.json("post", f"{URL}/withdrawn/cancel", status=200)["status"] == "cancelled"
    buyer.json("post", f"{URL}/declined/cancel", status=200)
    buyer.refused("post", f"{URL}/withdrawn/approve", status=409)
    buyer.json("post", f"{URL}/agreed/approve", status=202)
    api.json("post", f"{URL}/undone/approve", status=202)
    seller.refused("post", f"{URL}/agreed/cancel", status=403)
    work()
    buyer.refused("post", f"{URL}/agreed/cancel", status=403)
    trader("plant-a", "factory-d").json("post", f"{URL}/undone/cancel", status=200)

    assert [row["id"] for row in api.get(f"{CASE}/export")["transactions"]] == ["agreed"]
    job = api.json("post", "/jobs", {"case": "four-markets", "solver": "routing"}, status=202)
    work()
    assert [row["id"] for row in api.get(f"/jobs/{job['id']}/result")["transactions"]] == ["agreed"]


def test_of_an_approval_and_a_withdrawal_at_once_one_wins(api, trader):
    seller, buyer = trader("plant-a"), trader("factory-d")
    for name in "abcde":
        seller.json("post", URL, TRADE | {"id": name}, status=202)
        moves = [(seller.key, f"{URL}/{name}/cancel"), (buyer.key, f"{URL}/{name}/approve")]

        def move(moves=moves):
            key, path = moves.pop()
            return Api(key).send("post", path).status_code

        outcome = (*sorted(at_once(2, move)), api.get(f"{URL}/{name}")["status"])
        assert outcome in [(200, 409, "cancelled"), (202, 403, "queued")]
