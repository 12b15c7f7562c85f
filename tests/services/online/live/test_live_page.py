from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from modewatch.online.listening import claim_port
from modewatch.online.live.board import Board
from modewatch.online.live.server import serve_page
from tests.support.browser import chromium, visit
from tests.support.messages import alarm, disagreement, estimate, mode_change
from tests.support.outside import run_modewatch

T = 1_800_000_000.0

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def board():
    return Board("test", span=60, clock=lambda: T)


@contextmanager
def serving(board):
    with claim_port("127.0.0.1", 0) as listener, serve_page(board, listener) as address:
        yield address


def fill(board, *messages):
    for message in messages:
        board.take(message, T)


def pixels_of(page, selector, color):
    """How many pixels of a canvas have a colour of the style sheet."""
    return page.eval_on_selector(
        selector,
        """(canvas, name) => {
          const probe = document.createElement("canvas").getContext("2d");
          probe.fillStyle = getComputedStyle(canvas).getPropertyValue(name);
          probe.fillRect(0, 0, 1, 1);
          const all = (pen, w, h) => new Uint32Array(pen.getImageData(0, 0, w, h).data.buffer);
          const [wanted] = all(probe, 1, 1);
          return all(canvas.getContext("2d"), canvas.width, canvas.height).filter((p) => p === wanted).length;
        }""",
        f"--{color}",
    )


def test_a_thousand_assets_can_be_searched_sorted_and_paged(browser, board):
    fill(board, *(estimate(f"pump-{k}", T) for k in range(1000)), alarm("pump-731", T, "critical"))
    with serving(board) as address, visit(browser, address) as page:
        names = page.locator("tbody a")
        expect(names).to_have_count(50)
        expect(names.first).to_have_text("pump-731")
        expect(page.locator(".tile")).to_have_text(
            ["1,000 assets", "1 critical", "0 warning", "0 stale", "999 live"]
        )
        page.click("th.name button")
        expect(names.first).to_have_text("pump-0")
        page.click("#next")
        expect(page.locator("#range")).to_have_text("51 to 100 of 1,000")
        page.fill("#search", "P-99")
        expect(names).to_have_text(["pump-99", *(f"pump-99{k}" for k in range(10))])
        page.click(".tile.critical")
        expect(page.locator("#empty")).to_have_text("No asset matches.")


def test_an_asset_shows_its_modes_its_band_and_what_comes_later(browser, board):
    fill(board, estimate("a", T), *(estimate("b", T - 60 + k, value=k % 2) for k in range(61)))
    fill(board, mode_change("b", T - 20, "idle"), estimate("b", T, "idle"))
    with serving(board) as address, visit(browser, address) as page:
        page.click("#fleet tbody:has-text('idle') td >> nth=0")
        expect(page.locator("#asset-facts")).to_have_text("In mode idle for 20 s.")
        expect(page.locator("figcaption")).to_have_text("x1 (0.5 to 1.5)")
        colors = [f"mode-{board.palette.places().index(mode) % 10}" for mode in ("run", "idle")]
        run, idle = (pixels_of(page, "#asset-charts .modes", color) for color in colors)
        assert run / idle == pytest.approx(2, rel=0.1)
        assert pixels_of(page, "figure canvas", "band") > 5000
        fill(board, alarm("b", T))
        expect(page.locator("#asset-problems")).to_have_text("is too hot")
        page.reload()
        expect(page.locator("#asset-name")).to_have_text("b")


def test_names_are_text(browser, board):
    name = "<img src=x onerror=alert(1)> #&%/\"'"
    fill(board, estimate(name, T, name, states=[name, "__proto__"]), mode_change(name, T, name, name))
    fill(board, alarm(name, T, summary=f"says {name}"))
    board.source = name
    with serving(board) as address, visit(browser, f"{address}/#{quote(name)}") as page:
        for place in (
            "tbody a",
            ".mode-name",
            ".problem",
            "#source",
            "#asset-name",
            "#asset-lines",
            "figcaption",
        ):
            expect(page.locator(place).first).to_contain_text(name)
        expect(page.locator("main img")).to_have_count(0)


def test_stale_data_never_looks_live(browser, board):
    fill(board, estimate("a", T))
    with ExitStack() as server, closing(browser.new_page()) as page:
        page.goto(server.enter_context(serving(board)))
        expect(page.locator(".pill")).to_have_text(["live", "live"])
        board.clock = lambda: T + 300
        expect(page.locator(".pill")).to_have_text(["stale", "stale"])
        expect(page.locator("tbody .number")).to_have_text("5 min")
        expect(page.locator("tbody canvas")).to_have_css("filter", "grayscale(1)")
        expect(page.locator("#offline")).to_be_hidden()
        server.close()
        expect(page.locator("#offline")).to_contain_text("Nothing below is live.")
        expect(page.locator("main")).to_have_css("filter", "grayscale(1)")


@pytest.mark.parametrize(
    ("method", "path", "host", "status"),
    [
        ("GET", "/health", "localhost:9999", 200),
        ("GET", "/page/asset?asset=nobody", "[::1]:80", 200),
        ("GET", "/page/fleet", "elsewhere.example", 403),
        ("POST", "/page/fleet", "localhost", 405),
        ("GET", "/page/fleet?sort=colour", "localhost", 400),
        ("GET", "/page/fleet?page=-1", "localhost", 400),
        ("GET", "/page/fleet?span=nan", "localhost", 400),
        ("GET", "/page/fleet?search=%ff", "localhost", 200),
        ("GET", "/server.py", "localhost", 404),
    ],
)
def test_the_server_only_reads_and_only_for_this_machine(board, method, path, host, status):
    with serving(board) as address, closing(HTTPConnection(address.removeprefix("http://"))) as client:
        client.request(method, path, headers={"Host": host})
        assert client.getresponse().status == status


def test_view_refuses_a_bad_flag_before_it_looks_for_the_broker():
    with claim_port("127.0.0.1", 0) as taken:
        port = taken.getsockname()[1]
        view = ["view", "--broker", f"127.0.0.1:{port}", "--port", port]
        assert "is in use" in run_modewatch(*view, expect=2).stderr
        assert "--stale-after" in run_modewatch(*view, "--stale-after", "nan", expect=2).stderr


def test_without_a_store_the_live_model_and_the_disagreements_that_go_on_are_shown(browser, board):
    fill(board, estimate("a", T - 60, model="old"), estimate("a", T, model="new"), *disagreement("a", T - 30))
    with serving(board) as address, visit(browser, f"{address}/?view=models", timezone_id="UTC") as page:
        expect(page.locator("#report tbody tr")).to_have_text(
            ["newa08:00:00", "athe candidate model says weak, not unknown"]
        )
        expect(page.locator("[data-view=labels]")).to_be_hidden()
