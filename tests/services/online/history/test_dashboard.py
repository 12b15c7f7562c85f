"""Every panel's SQL, on PostgreSQL, with the macros filled in as Grafana's manual describes them."""

import json

import psycopg
import pytest

from deploy.grafana.boards import FOLDER
from modewatch_schemas.action import Judge
from tests.support.history import Site
from tests.support.messages import action, alarm, cleared, estimate, mode_change, outage
from tests.support.postgres import shared_postgres

BOARD = json.loads((FOLDER / "history.json").read_text())
PANELS = {panel["title"]: panel["targets"][0]["rawSql"] for panel in BOARD["panels"]}
T, NAME = 1_700_000_000, "o'clock\\1"


@pytest.fixture(scope="module")
def filled():
    site = Site(url := shared_postgres().new_database())
    site.hear(mode_change(NAME, T + 10, "run", None), mode_change(NAME, T + 1000.25, "idle"))
    site.hear(*outage(NAME, T + 1500, T + 2500), *outage(NAME, T + 2400, T + 2600, "sparse"))
    site.hear(
        mode_change(NAME, T + 3000, "run"),
        *(estimate(NAME, T + k, (k and "run") or None, readings={"p": 1}) for k in (0, 4000)),
    )
    site.hear(raised := alarm(NAME, T + 50), cleared(raised, T + 60), alarm("other", T + 70))
    site.hear(action(Judge, NAME, T + 80, alarm_id=raised.alarm_id, verdict=False))
    site.store.close()
    return site, url


def ask(url, sql, start=T - 100, end=T + 5000):
    quoted = "'" + NAME.replace("'", "''") + "'"
    for macro, value in {
        "$__unixEpochFrom()": start,
        "$__unixEpochTo()": end,
        "${asset:sqlstring}": quoted,
    }.items():
        sql = sql.replace(macro, str(value))
    with psycopg.connect(url) as connection:
        return connection.execute(sql).fetchall()


@pytest.mark.parametrize("title", PANELS)
def test_a_panel_has_rows_in_the_time_range_and_none_before(filled, title):
    assert ask(filled[1], PANELS[title])
    assert ask(filled[1], PANELS[title], T - 90_000, T - 80_000) == []


def test_the_timeline_is_exact_and_the_hours_are_those_of_usage(filled):
    site, url = filled
    assert [(time.timestamp() - T, mode) for time, mode in ask(url, PANELS["Modes of $asset"])] == [
        (0, "(undecided)"),
        (10, "run"),
        (1000.25, "idle"),
        *((at, "(not watched)") for at in (1500, 2400, 2500)),
        (2600, "idle"),
        (3000, "run"),
        (4000, None),
    ]
    for period in ((T - 100, T + 5000), (T + 500, T + 2000), (T + 1600, T + 3500)):
        usage = {mode: seconds / 3600 for (_, mode), (seconds, _) in site.usage(*period).items()}
        assert dict(ask(url, PANELS["Hours of $asset"], *period)) == pytest.approx(usage)


def test_alarms_carry_their_verdict_and_the_variable_lists_the_assets(filled):
    assert ask(filled[1], PANELS["The worst ten"]) == [(NAME, "hot", 1, 1), ("other", "hot", 1, 0)]
    assert ask(filled[1], BOARD["templating"]["list"][1]["query"]) == [(NAME,), ("other",)]


@pytest.mark.parametrize("file", sorted(FOLDER.iterdir()), ids=lambda file: file.stem)
def test_each_variable_has_an_id_of_its_own(file):
    variables = json.loads(file.read_text())["templating"]["list"]
    assert len({variable["id"] for variable in variables}) == len(variables)
