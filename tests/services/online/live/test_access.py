"""The API as its users meet it: who may read, who may act, and what each action puts on record."""

import json
import os
from base64 import b64encode
from typing import get_args

import msgspec
import pytest
from argon2 import PasswordHasher

from modewatch.online.live import logins, users
from modewatch.online.live.access import Access, default_hosts
from modewatch.online.live.users import new_account, read_users, write_users
from modewatch_schemas.action import Action
from modewatch_schemas.errors import InputError
from tests.support.history import Site, call
from tests.support.messages import alarm, estimate
from tests.support.outside import ROOT, run_modewatch

T = 1_800_000_000.0
PASSWORD = "correct hörse"
EVERY_ACTION = [
    {"type": "acknowledge", "alarm_id": "a hot", "comment": "On my way"},
    {"type": "judge", "alarm_id": "a hot", "verdict": False},
    {"type": "shelve", "alarm_id": "a hot", "seconds": 600},
    {"type": "unshelve", "asset": "a", "rule": "hot"},
    {"type": "out_of_service", "asset": "a", "start": "2027-01-16T08:00Z", "seconds": 3600},
    {"type": "return_to_service", "asset": "a"},
    {"type": "reset_calibration", "asset": "a"},
    {"type": "label", "asset": "a", "mode": "purge", "stretches": [["2027-01-15T07:00Z", T]]},
    {"type": "retire", "asset": "a"},
]


def basic(name, password=PASSWORD):
    return {"Authorization": "Basic " + b64encode(f"{name}:{password}".encode()).decode()}


@pytest.fixture
def file(tmp_path, monkeypatch):
    for module in (logins, users):
        monkeypatch.setattr(module, "PasswordHasher", lambda: PasswordHasher(1, 64, 1))
    accounts = {
        name: new_account(name, role, PASSWORD) for name, role in (("ann", "operator"), ("vic", "viewer"))
    }
    write_users(tmp_path / "users.yaml", accounts)
    return tmp_path / "users.yaml"


@pytest.fixture
def site(tmp_path):
    site = Site(f"sqlite:///{tmp_path}/history.db", T)
    site.hear(estimate("a", T), alarm("a", T))
    return site


@pytest.fixture
def api(site, file):
    with site.serving(Access(users=file)) as address:
        yield f"{address}/api/v1"


def test_each_action_goes_on_record_with_who_and_when(site, api):
    for request in EVERY_ACTION:
        site.now += 1
        status, action, _ = call(f"{api}/actions", request, basic("ann"))
        assert (status, action["user"], action["time"], action["asset"]) == (201, "ann", site.now, "a")
    assert call(f"{api}/actions", headers=basic("vic"))[1] == json.loads(msgspec.json.encode(site.sent[::-1]))
    assert (site.sent[2].rule, site.sent[2].until) == ("hot", T + 603)
    assert (site.sent[4].start, site.sent[4].until) == (T + 86_400, T + 90_000)
    (shown,) = call(f"{api}/alarms", headers=basic("vic"))[1]
    assert (shown["acknowledged_by"], shown["acknowledged_at"], shown["verdict"]) == ("ann", T + 1, False)


def test_a_viewer_can_read_and_change_nothing_and_a_stranger_can_do_neither(site, api):
    requests = [*EVERY_ACTION, {"type": "unlabel", "asset": "a", "label_id": "any"}]
    assert {each["type"] for each in requests} == {kind.__struct_config__.tag for kind in get_args(Action)}
    assert {call(f"{api}/actions", request, basic("vic"))[0] for request in requests} == {403}
    assert {call(f"{api}/actions", request)[0] for request in requests} == {401}
    assert call(f"{api}/labels/recording.csv")[0] == 401
    assert site.sent == []
    routes = [
        "assets",
        "events?asset=a",
        "alarms",
        "alarms/a%20hot",
        "alarm-health",
        "usage",
        "usage.csv",
        "actions",
        "labels",
        "labels.csv",
        "unknowns",
        "disagreements",
    ]
    for url in [f"{api}/{route}" for route in (*routes, "levels?asset=a")] + [
        api.replace("api/v1", "page/fleet")
    ]:
        assert (call(url)[0], call(url, headers=basic("vic"))[0]) == (401, 200), url
    assert call(api.replace("api/v1", "health"))[0] == 200


def test_with_no_users_the_page_is_read_only(site):
    with site.serving() as address:
        status, answer, _ = call(f"{address}/api/v1/actions", EVERY_ACTION[0], {"X-Forwarded-User": "ann"})
        assert (status, "--users" in answer["error"], site.sent) == (403, True, [])
        assert call(f"{address}/page/fleet")[1]["can_act"] is False


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "https://elsewhere.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Content-Type": "text/plain"}, 415),
        ({"Content-Type": "application/x-www-form-urlencoded"}, 415),
        ({"Host": "elsewhere.example", "Origin": "http://elsewhere.example"}, 403),
    ],
)
def test_a_request_from_another_site_changes_nothing(site, api, headers, status):
    assert call(f"{api}/actions", EVERY_ACTION[0], basic("ann") | headers)[0] == status
    assert call(f"{api}/session", {"name": "ann", "password": PASSWORD}, headers)[0] == status
    assert site.sent == []


def test_wrong_passwords_bring_a_wait_that_the_right_one_does_not_end(site, file):
    access, now = Access(users=file), [0.0]
    access.logins = logins.Logins(users.Users(file), clock=lambda: now[0])
    with site.serving(access) as address:

        def status(name, password=PASSWORD):
            return call(f"{address}/api/v1/assets", headers=basic(name, password))[0]

        assert [status("ann", f"wrong {k}") for k in range(6)] == [401] * 5 + [429]
        assert (status("ann"), status("vic")) == (429, 200)
        now[0] += 16
        assert (status("ann", "wrong"), status("ann")) == (401, 429)
        now[0] += 31
        assert status("ann") == 200
        assert [status(f"stranger {k}") for k in range(15)][-2:] == [401, 429]


def test_a_session_ends_with_logging_out_a_new_password_or_a_removal(api, file):
    def log_in():
        cookie = call(f"{api}/session", {"name": "ann", "password": PASSWORD})[2]["Set-Cookie"]
        assert "HttpOnly" in cookie
        session = {"Cookie": cookie.partition(";")[0]}
        assert call(f"{api}/actions", EVERY_ACTION[0], session)[0] == 201
        return session

    for end in (
        lambda session: call(f"{api}/session", headers=session, method="DELETE"),
        lambda _: write_users(file, {"ann": new_account("ann", "operator", PASSWORD)}),
        lambda _: write_users(file, {}),
    ):
        end(session := log_in())
        assert call(f"{api}/assets", headers=session)[0] == 401


@pytest.mark.parametrize(
    ("proxy", "name", "reads", "acts"),
    [("127.0.0.0/8", "ann", 200, 201), ("127.0.0.1", "anybody", 200, 403), ("192.0.2.1", "ann", 401, 401)],
)
def test_a_header_names_the_user_only_when_the_proxy_sent_it(site, file, proxy, name, reads, acts):
    with site.serving(Access(users=file, header="X-User", proxies=[proxy])) as address:
        assert call(f"{address}/api/v1/assets", headers={"X-User": name})[0] == reads
        assert call(f"{address}/api/v1/actions", EVERY_ACTION[0], {"X-User": name})[0] == acts


def test_the_page_answers_to_the_names_that_it_was_given(site):
    with site.serving(Access(hosts=["Plant.example:443,other.example"])) as address:
        statuses = [
            call(address, headers={"Host": host})[0]
            for host in ("plant.example", "other.example:80", "x.example")
        ]
    assert statuses == [200, 200, 403]


@pytest.mark.parametrize(
    ("bind", "is_bare", "status"), [("0.0.0.0", True, 200), ("0.0.0.0", False, 403), ("::1", True, 403)]
)
def test_only_the_bare_page_beyond_loopback_answers_to_any_name(site, bind, is_bare, status):
    with site.serving(Access(hosts=default_hosts(bind, is_bare=is_bare))) as address:
        assert call(address, headers={"Host": "plant.example"})[0] == status


def test_a_request_that_makes_no_sense_is_refused_with_the_reason(site, api):
    for request, status, reason in [
        ({"type": "silence"}, 400, "choose from"),
        ({"type": "acknowledge", "asset": "a"}, 400, "alarm_id"),
        ({"type": "acknowledge", "alarm_id": "none"}, 404, "no alarm"),
        ({"type": "acknowledge", "alarm_id": "a hot", "user": "vic"}, 400, "user"),
        ({"type": "acknowledge", "alarm_id": "a hot", "asset": "b"}, 400, "another asset"),
        ({"type": "judge", "alarm_id": "a hot"}, 400, "verdict"),
        ({"type": "shelve", "alarm_id": "a hot"}, 400, "limited time"),
        ({"type": "shelve", "alarm_id": "a hot", "seconds": 8 * 86_400}, 400, "7 days at most"),
        ({"type": "shelve", "alarm_id": "a hot", "until": T - 1}, 400, "in the future"),
        ({"type": "out_of_service", "asset": "a", "until": "Friday"}, 400, "such as"),
        ({"type": "retire", "asset": "aa"}, 404, "did you mean 'a'"),
        ({"type": "retire", "asset": "a", "seconds": 5}, 400, "takes no `seconds`"),
    ]:
        got, answer, _ = call(f"{api}/actions", request, basic("ann"))
        assert (got, reason in answer["error"]) == (status, True), (request, answer)
    assert site.sent == []


def test_every_refusal_has_its_cause_as_json(api):
    for route, body, status in [("nothing", None, 404), ("assets", {}, 405), ("actions", "x" * 90_000, 413)]:
        got, answer, _ = call(f"{api}/{route}", body, basic("ann"))
        assert (got, route in answer["error"]) == (status, True)


def test_the_commands_make_a_user_who_then_acts(site, tmp_path):
    file = tmp_path / "new.yaml"
    assert "too short" in run_modewatch("user", file, "007", input="short\n", expect=2).stderr
    run_modewatch("user", file, "007", "--role", "operator", input=PASSWORD + "\n")
    assert PASSWORD not in file.read_text()
    assert file.stat().st_mode & 0o077 == 0
    with site.serving(Access(users=file)) as address:
        act = ["act", "shelve", "--alarm", "a hot", "--for", "2h", "--user", "007", "--page-url", address]
        done = run_modewatch(*act, env=os.environ | {"MODEWATCH_PASSWORD": PASSWORD})
        label = [
            "act",
            "label",
            "--asset",
            "a",
            "--mode",
            "purge",
            "--from",
            "2027-01-15T08:00",
            "--for",
            "5m",
        ]
        run_modewatch(*label, "--timezone", "Europe/Berlin", *act[-4:], input=PASSWORD + "\n")
        assert site.sent.pop().stretches == [(T - 3600, T - 3300)]
        lacking = run_modewatch("act", "judge", *act[2:4], *act[-4:], input=PASSWORD + "\n", expect=2)
        assert "judge: give --verdict" in lacking.stderr
        assert "password is wrong" in run_modewatch(*act, input="not this\n", expect=2).stderr
    assert (json.loads(done.stdout)["until"], [each.user for each in site.sent]) == (T + 7200, ["007"])


def test_the_first_file_of_users_still_opens():
    accounts = read_users(ROOT / "tests/samples/users-1.yaml")
    assert {name: each.role for name, each in accounts.items()} == {
        "operator-1": "operator",
        "viewer-1": "viewer",
    }
    assert PasswordHasher().verify(accounts["operator-1"].password_hash, "only a sample")


def test_a_password_in_place_of_its_hash_is_refused_and_not_repeated(tmp_path):
    (tmp_path / "users.yaml").write_text(
        "format: 1\nusers:\n  ann: {role: operator, password_hash: secret}\n"
    )
    with pytest.raises(InputError, match=r"line 3.*no Argon2 hash") as caught:
        Access(users=tmp_path / "users.yaml")
    assert "secret" not in str(caught.value)
