"""Which model is live, and where a second opinion differs from it."""

from modewatch.online.live.board import Board
from modewatch.online.live.topics import recall
from modewatch_schemas.action import Retire
from modewatch_schemas.event import Restart
from tests.support.history import call
from tests.support.messages import action, disagreement, estimate, event

T = 1_800_000_000.0 - 5000


def test_disagreements_are_listed_with_those_that_go_on_first(site):
    site.hear(
        *disagreement("a", T, T + 50),
        *disagreement("a", T + 100, T + 130),
        *disagreement("b", T + 5, source="status"),
    )
    site.hear(*disagreement("a", T, T + 50), estimate("b", T + 500))
    with site.serving() as address:

        def listed(query=""):
            return [
                (row["asset"], row["until"], row["seconds"])
                for row in call(f"{address}/api/v1/disagreements{query}")[1]
            ]

        assert listed() == [("b", None, 495), ("a", T + 130, 30), ("a", T + 50, 50)]
        assert listed(f"?from={T + 110}&source=candidate") == [("a", T + 130, 30)]
        kinds = call(f"{address}/page/disagreements")[1]
    assert [(row["source"], row["times"], row["assets"], row["seconds"]) for row in kinds] == [
        ("status", 1, 1, 495),
        ("candidate", 2, 1, 80),
    ]


def test_one_whose_end_the_worker_will_never_report_does_not_go_on_for_ever(site):
    site.hear(*disagreement("a", T), *disagreement("b", T))
    site.hear(event(Restart, "a", T + 40, reason="damaged_checkpoint"), action(Retire, "b", T + 70))
    with site.serving() as address:
        assert sorted(row["seconds"] for row in call(f"{address}/api/v1/disagreements")[1]) == [40, 70]


def test_the_time_of_a_swap_outlasts_a_restart_of_the_page(site):
    site.hear(
        *(
            estimate("a", T + 100 * k, model=model)
            for k, model in enumerate(["old", "new", "new", "old", "old"])
        )
    )
    site.board = Board("again")
    recall(site.store, site.board)
    with site.serving() as address:
        (shown,) = call(f"{address}/api/v1/assets")[1]
    assert (shown["model"], shown["model_since"]) == ("old", T + 300)


def test_a_history_that_is_behind_does_not_date_the_new_model_by_the_old(site):
    site.hear(estimate("a", T, model="old"))
    site.board.take(estimate("a", T + 100, model="new"), site.now)
    with site.serving() as address:
        shown = call(f"{address}/page/asset?asset=a")[1]
    assert (shown["model"], shown["model_since"]) == ("new", T + 100)
