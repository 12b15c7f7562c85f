"""The manual as a site. `make docs` builds it, and these tests look at the result."""

import os
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from docs.site.examples import run_example
from tests.support.browser import chromium, visit
from tests.support.outside import ROOT

SITE = ROOT / "build" / "site"


@pytest.fixture(scope="module")
def site():
    if not (SITE / "index.html").exists():
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("the site is not built; run `make docs`")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=SITE)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_diagrams_and_plots_are_drawn_with_no_request_to_another_host(site):
    with chromium() as browser:
        with visit(browser, f"{site}/concepts.html") as page:
            page.wait_for_function("document.querySelector('div.mermaid')?.offsetHeight > 200")
        with visit(browser, f"{site}/examples/learn.html") as page:
            widths = page.eval_on_selector_all("article img", "all => all.map(img => img.naturalWidth)")
            assert widths
            assert all(widths)


def test_an_example_shows_what_its_blocks_print_and_draw():
    page = (
        '```yaml title="a.yaml"\n42\n```\n\n```sh\ncp a.yaml b.yaml\n```\n\n'
        "```python\nfrom matplotlib import pyplot\nprint(int(open('b.yaml').read()) + 1)\n"
        "pyplot.figure().suptitle('A plot')\n```\n"
    )
    text, plots = run_example(page, "try")
    assert text.endswith('```text title="Output"\n43\n```\n\n![A plot](try-1.svg)\n')
    assert "<svg" in plots["try-1.svg"]


def test_an_example_that_fails_stops_the_build():
    with pytest.raises(RuntimeError, match="exited with 3"):
        run_example("```sh\nexit 3\n```\n", "try")
