"""A reliability engineer's jobs, in a browser, on a desktop and on a phone."""

import csv
import re
from pathlib import Path

import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

import modewatch
from modewatch.online.history.store import StoreDownError
from modewatch.online.live.access import Access, User
from modewatch.online.live.users import new_account, write_users
from modewatch.online.live.vitals import Vitals
from modewatch.simulation.conditions import Conditions
from modewatch_schemas.alarm import Alarm
from tests.support.browser import chromium, firefox, visit
from tests.support.history import Site, a_machine, call, compressor
from tests.support.messages import alarm, cleared, disagreement, estimate, mode_change, outage
from tests.support.outside import wait_until

DAY = 86_400
T = 1_800_000_000.0
OPERATOR = Access(anyone=User("ann", "operator"))

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(params=[1280, 390], ids=["desktop", "phone"])
def opening(request, browser):
    touch = {"has_touch": request.param < 640}
    return lambda url: visit(browser, url, width=request.param, height=800, timezone_id="UTC", **touch)


@pytest.fixture
def site(tmp_path):
    return Site(f"sqlite:///{tmp_path}/history.db", T)


def a_leak(site):
    """The id of an alarm whose signals are kept."""
    run = modewatch.simulate(
        compressor(), 12_000, seed=4, start=T - 120, conditions=Conditions(dwell=(1500, 2500))
    )
    alarms = [each for each in site.watch(list(run.windows("c-1"))) if isinstance(each, Alarm)]
    site.collect()
    return [each.alarm_id for each in alarms if each.rule == "leak"][-1]


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def confirm(page, button, comment=""):
    page.get_by_role("button", name=button, exact=True).first.click()
    page.get_by_label("Comment").fill(comment)
    page.click("#dialog-confirm")
    expect(page.locator("#dialog")).to_be_hidden()


def give_name(page, name):
    page.get_by_label("What the machine was doing").fill(name)
    page.keyboard.press("Enter")
    expect(page.locator("#dialog")).to_be_hidden()


def drag(page, charts, start, end):
    """From one share of the time shown to another. At a phone's width it is done with a finger."""
    page.locator(f"{charts} .modes").scroll_into_view_if_needed()
    box = page.locator(f"{charts} .modes").bounding_box()
    y, width = box["y"] + 10, box["width"] - 64
    path = [box["x"] + 64 + width * (start + (end - start) * step / 4) for step in range(5)]
    if page.viewport_size["width"] > 640:
        page.mouse.move(path[0], y)
        page.mouse.down()
        page.mouse.move(path[-1], y, steps=4)
        page.mouse.up()
        return
    finger = page.context.new_cdp_session(page)
    for kind, x in zip(["touchStart", *["touchMove"] * 4], path, strict=True):
        finger.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x, "y": y}]})
    finger.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def test_see_why_an_alarm_came_and_act_on_it(site, opening):
    leak = a_leak(site)
    with site.serving(OPERATOR) as address, opening(f"{address}/?alarm={leak}") as page:
        expect(page.locator(".advice")).to_have_text("Advice: Check the hoses.")
        expect(page.locator("#alarm-charts figcaption b").first).to_have_text("receiver_pressureevidence")
        expect(page.locator("#healthy-charts figure")).to_have_count(3)
        expect(page.locator("#healthy-charts .legend")).not_to_contain_text("leaking")
        page.locator("#alarm-charts").press("Home")
        expect(page.locator("#alarm-charts .moment")).to_contain_text("loaded")
        with page.expect_download() as download:
            page.get_by_text("Download as a recording").click()
        assert Path(download.value.path()).read_text().startswith("time,drive,")
        confirm(page, "Acknowledge", "<b>On my way</b>")
        confirm(page, "Mark false")
        confirm(page, "Shelve")
        expect(page.locator("#alarm-summary")).to_contain_text("by ann at 08:00:00")
        expect(page.locator("#alarm-summary")).to_contain_text("leak is shelved until 10:00:00")
        expect(page.locator("#alarm-record")).to_contain_text("<b>On my way</b>")
        page.locator("li", has_text="say what the machine was doing").get_by_role("button").click()
        give_name(page, "loaded")
        expect(page.locator("#alarm-summary")).to_contain_text("Namedloaded")
        assert fits(page)
        confirm(page, "Unshelve")
        page.click("#tabs >> text=Alarms")
        expect(page.locator(".figure").last).to_contain_text("100%marked false")
        assert fits(page)
        page.click("#tabs >> text=Actions")
        expect(page.locator("#report tbody tr")).to_have_count(5)
    assert [each.kind for each in site.sent] == ["acknowledge", "judge", "shelve", "label", "unshelve"]


def test_plan_a_service_and_retire_a_machine(site, opening):
    site.hear(estimate("a", T), estimate("b", T))
    with site.serving(OPERATOR) as address, opening(f"{address}/?asset=a") as page:
        page.get_by_role("button", name="Take out of service").click()
        page.get_by_label("From (now").fill("2027-01-18T06:00")
        page.get_by_label("Until").fill("2027-01-18T14:00")
        page.click("#dialog-confirm")
        expect(page.locator("#asset-holds")).to_contain_text(
            "from 2027-01-18 06:00:00 until 2027-01-18 14:00:00"
        )
        confirm(page, "Cancel")
        confirm(page, "Take out of service")
        expect(page.locator("#asset-status")).to_have_text("out of service")
        confirm(page, "Retire")
        page.click("#tabs >> text=Fleet")
        expect(page.locator("#fleet tbody a")).to_have_text(["b"])
    assert (site.sent[0].until - site.sent[0].start, site.sent[1].start) == (8 * 3600, site.sent[0].start)


def test_answer_for_last_month_and_find_the_machine_that_wears(site, opening):
    first = T - 50 * DAY
    for name, wear in (("a", 0), ("b", 0), ("worn", 0.1)):
        site.hear(*(mode_change(name, first + DAY * k / 2, ["run", "idle"][k % 2]) for k in range(100)))
        site.hear(*(estimate(name, first + DAY * k, readings={"heat": 70 + wear * k}) for k in range(51)))
    site.hear(*outage("a", T - 30 * DAY, T - 28 * DAY))
    with site.serving() as address, opening(f"{address}/?view=usage") as page:
        page.select_option("#period", "last-month")
        expect(page.locator(".usage tbody tr").first.locator(".number")).to_have_text(
            ["348.0 h31 entries", "348.0 h31 entries", "48.0 h"]
        )
        assert fits(page)
        with page.expect_download() as download:
            page.get_by_text("Download as CSV").click()
        assert ["b", "run", "1339200.0", "31"] in csv.reader(
            Path(download.value.path()).read_text().splitlines()
        )
        page.click("#tabs >> text=Levels")
        expect(page.locator(".peers a").first).to_have_text("worn")
        page.locator(".peers a").first.click()
        expect(page.locator("#report figcaption")).to_contain_text("worn75")
        assert fits(page)
        page.goto(f"{address}/?asset=a&span={31 * DAY}")
        expect(page.locator("#asset-figures")).to_contain_text("93.5% of the time shown")
        expect(page.locator("#asset-lines li").last).to_contain_text("2026-11-")
        expect(page.get_by_role("button", name="Retire")).to_have_count(0)


def test_mark_a_stretch_by_pointer_or_by_keys_and_name_it(site, opening):
    a_machine(site, "a", T - 2000)
    with site.serving(OPERATOR) as address, opening(f"{address}/?asset=a&span=1000&to={T - 1000}") as page:
        expect(page.locator("#asset-stretch")).to_contain_text("Drag over a stretch to name it")
        drag(page, "#asset-charts", 0.6, 0.2)
        page.get_by_role("button", name="Name it").click()
        give_name(page, "<i>purge</i>")
        expect(page.locator("#asset-charts .named")).to_be_visible()
        for key in ("End", "PageUp", "Shift+PageUp", "Shift+ArrowLeft", "Enter"):
            page.locator("#asset-charts").press(key)
        page.get_by_label("To", exact=True).last.fill("2027-01-15T07:42:10")
        give_name(page, "warm-up")
        drag(page, "#asset-charts", 0.5, 0.8)
        assert fits(page)
        page.get_by_role("button", name="Zoom in").click()
        expect(page).to_have_url(re.compile(r"span=(29|30)\d&"))
        site.collect()
        page.click("#tabs >> text=Labels")
        expect(page.locator(".group h3")).to_contain_text(["<i>purge</i>", "warm-up"])
        with page.expect_download() as download:
            page.get_by_text("Download with signals").click()
        assert Path(download.value.path()).read_text().count(",warm-up\n") == 135
        confirm(page, "Remove")
        expect(page.locator(".group h3")).to_have_count(1)
        assert fits(page)
    assert site.sent[0].stretches[0] == pytest.approx((T - 1800, T - 1400), abs=5)
    assert site.sent[1].stretches[0] == pytest.approx((T - 1205, T - 1070), abs=0.01)


def test_name_a_kind_of_unknown_once_and_see_who_disagrees(site, opening):
    for asset in "abc":
        a_machine(site, asset, T - 2000, ["weak", "idle"] * 5)
    site.hear(*disagreement("b", T - 800, T - 700))
    site.collect()
    with site.serving(OPERATOR) as address, opening(f"{address}/?view=labels") as page:
        expect(page.locator(".group h3")).to_have_text(re.compile(r"^Like loaded, but with current at 7[12]"))
        expect(page.locator(".examples figure")).to_have_count(3)
        assert fits(page)
        page.get_by_role("button", name="Name them all").click()
        give_name(page, "weak")
        expect(page.locator(".group .pill.live")).to_have_text("named weak")
        expect(page.locator(".labels tbody tr")).to_have_count(3)
        page.click("#tabs >> text=Models")
        expect(page.locator("#report tbody tr").first).to_contain_text("m1a, b, c07:26:40")
        expect(page.locator("#report tbody tr").last).to_contain_text(
            "The candidate m2 says weak, and the live model unknown100 s"
        )
        assert fits(page)
        page.locator("#report tbody a").last.click()
        expect(page.locator("#asset-figures")).to_contain_text("Live modelm1, since 07:26:40")
    assert [(each.asset, each.mode, len(each.stretches)) for each in site.sent] == [
        (asset, "weak", 5) for asset in "abc"
    ]


def test_the_address_holds_every_choice(site, opening):
    site.hear(*(estimate(f"pump-{k}", T) for k in range(303)))
    with site.serving() as address, opening(address) as page:
        page.fill("#search", "pump-1")
        page.click(".tile.live")
        page.click("th.name button")
        page.click("th.name button")
        page.select_option("#span", "3600")
        page.click("#next")
        page.reload()
        expect(page.locator("#range")).to_have_text("51 to 100 of 111")
        expect(page.locator("#fleet tbody a").first).to_have_text("pump-149")
        expect(page.locator("#span")).to_have_value("3600")
        expect(page.locator(".tile.live")).to_have_attribute("aria-pressed", "true")
        for _ in range(6):
            page.go_back()
        expect(page.locator("#search")).to_have_value("")
        expect(page.locator("#range")).to_have_text("1 to 50 of 303")
        page.goto(f"{address}/?asset=pump-250&sort=odd&page=x&span=-1")
        expect(page.locator("#asset-name")).to_be_in_viewport()
        page.goto(f"{address}/?asset=pmp-250")
        expect(page.locator("#no-asset")).to_contain_text(
            "No asset is named “pmp-250”. Did you mean pump-250"
        )
        page.goto(f"{address}/?alarm=gone")
        expect(page.locator("#alarm-summary")).to_contain_text("This alarm is not known.")


def test_the_focus_stays_on_its_row_and_the_events_are_near(site, browser):
    site.hear(*(estimate(f"pump-{k}", T) for k in range(60)))
    with site.serving() as address, visit(browser, address) as page:
        page.locator("#fleet tbody a").first.focus()
        for _ in range(3):
            page.keyboard.press("ArrowDown")
        site.hear(alarm("pump-3", T, "critical"))
        expect(page.locator("#fleet tbody a").first).to_have_text("pump-3")
        expect(page.locator(":focus")).to_have_text("pump-3")
        page.keyboard.press("Enter")
        expect(page.locator("#asset-name")).to_be_focused()
        for _ in range(11):
            page.keyboard.press("Tab")
        expect(page.locator("#asset-lines")).to_be_focused()


def test_an_old_recording_s_alarms_are_a_click_away_and_none_lasted_no_time(site, browser):
    late, momentary = replace(alarm("a", 70, rule="silent"), kind="silent"), alarm("a", 90)
    site.hear(estimate("a", 100), late, cleared(late, 70), momentary, cleared(momentary, 90))
    with site.serving() as address, visit(browser, f"{address}/?view=alarms") as page:
        page.get_by_text("See all that is kept.").click()
        expect(page.locator("td[data-name=Lasted]")).to_have_text(["a moment", "until late data came"])
        page.get_by_text("is too hot").last.click()
        expect(page.locator("#alarm-summary")).to_contain_text("Lasteduntil late data came")


def test_a_dead_worker_gets_a_banner_on_every_tab(site, opening):
    site.board.vitals = Vitals(T - 100)
    site.board.vitals.broker_at = T
    with site.serving() as address, opening(f"{address}/?view=usage") as page:
        expect(page.locator("#troubles")).to_contain_text("No worker has been heard for 100 s")
        expect(page).to_have_title(re.compile("not live"))


def test_while_the_history_is_down_the_alarms_that_are_up_can_be_seen_and_acted_on(
    site, browser, monkeypatch
):
    def fail():
        raise StoreDownError("the store is down")

    site.hear(estimate("a", T), alarm("a", T))
    monkeypatch.setattr(site.store, "reading", fail)
    with site.serving(OPERATOR) as address, browser.new_context() as context:
        page = context.new_page()
        page.goto(f"{address}/?view=alarms")
        expect(page.locator("#report h2")).to_have_text("Warnings and critical alarms that are up")
        page.get_by_text("is too hot").click()
        confirm(page, "Acknowledge")
        page.click("#tabs >> text=Actions")
        expect(page.locator("#report tbody tr")).to_contain_text("acknowledged an alarm")
        judging = {"type": "judge", "alarm_id": "one that has cleared", "verdict": True}
        assert call(f"{address}/api/v1/actions", judging)[0] == 503


@pytest.fixture
def users(tmp_path):
    roles = {"ann": "operator", "vic": "viewer"}
    write_users(
        tmp_path / "users.yaml", {name: new_account(name, role, "a password") for name, role in roles.items()}
    )
    return Access(users=tmp_path / "users.yaml")


def test_a_link_leads_through_the_login_and_a_viewer_gets_no_buttons(site, users, browser):
    site.hear(estimate("a", T), alarm("a", T))
    with site.serving(users) as address, browser.new_context() as context:
        page = context.new_page()
        page.goto(f"{address}/?alarm=a+hot")
        for name, password, buttons in (
            ("ann", "wrong", None),
            ("vic", "a password", 0),
            ("ann", "a password", 5),
        ):
            page.get_by_role("textbox", name="Name").fill(name)
            page.get_by_label("Password").fill(password)
            page.keyboard.press("Enter")
            if buttons is None:
                expect(page.locator("#login-error")).to_have_text("The name or the password is wrong.")
                continue
            expect(page.locator("#user")).to_contain_text(name)
            expect(page.locator("#alarm-summary h2")).to_have_text("is too hot")
            expect(page.locator("#alarm-summary button")).to_have_count(buttons)
            page.click("#log-out")


def test_the_main_jobs_in_firefox(site, users):
    leak = a_leak(site)
    with site.serving(users) as address, firefox() as driver:

        def find(selector):
            return wait_until(
                lambda: (found := driver.find_element("css selector", selector)).is_displayed() and found,
                selector,
            )

        def shows(selector, text):
            script = "return document.querySelector(arguments[0])?.innerText ?? ''"
            wait_until(lambda: text in driver.execute_script(script, [selector]), f"{text} in {selector}")

        driver.navigate(f"{address}/?alarm={leak}")
        find("[name=user]").send_keys("ann")
        find("[name=password]").send_keys("a password\ue007")
        shows("#alarm-charts", "receiver_pressure")
        find("#alarm-summary button").click()
        find("[name=comment]").send_keys("Seen\ue007")
        shows("#alarm-record", "Seen")
        strip = find("#alarm-charts .modes")
        driver.execute_script("arguments[0].scrollIntoView({block: 'center'})", [strip])
        mouse = driver.actions.sequence("pointer", "mouse", {"pointerType": "mouse"})
        mouse.pointer_move(0, 0, origin=strip).pointer_down().pointer_move(
            60, 0, origin=strip
        ).pointer_up().perform()
        find("#alarm-stretch .primary").click()
        find("[name=mode]").send_keys("purge\ue007")
        shows("#done", "purge")
        find("[data-view=labels]").click()
        shows(".labels", "ann")
        find("[data-view=usage]").click()
        shows(".usage", "entries")
        find("[data-view=fleet]").click()
        shows("#asset-lines", "leaking")
        driver.go_back()
        shows("#report", "Hours and entries")
    assert [(each.kind, each.user) for each in site.sent] == [("acknowledge", "ann"), ("label", "ann")]
