"The built site in a real browser, served locally with no network. `make check-site` runs this."

import shutil
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread

import pytest
from playwright.sync_api import expect, sync_playwright

SITE = Path(__file__).parents[1] / "_docs"
FAULTS = """async () => {
    document.querySelectorAll("details").forEach(fold => fold.open = true);
    await document.fonts.ready;
    const all = selector => [...document.querySelectorAll(selector)];
    const edge = document.querySelector("main").getBoundingClientRect().right + 1;
    const cut = part => part.scrollWidth > part.clientWidth + 1 || part.getBoundingClientRect().right > edge;
    return [
        ...all("main pre, main div.sourceCode, main math[display=block]").filter(cut)
            .map(part => "cut off: " + part.textContent.slice(-60)),
        ...all("main img").filter(image => !image.naturalWidth).map(image => "not drawn: " + image.src),
        ...(document.documentElement.scrollWidth > innerWidth ? ["wider than the window"] : []),
    ];
}"""


class Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="module")
def browser():
    chromium = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    assert chromium, "These tests need Chromium or Chrome on the PATH."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(browser):
    "A window 1,280 pixels wide. A script's error, a missing file or a request to another host fails it."
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=SITE)) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        home, faults = f"http://127.0.0.1:{server.server_port}/", []
        page = browser.new_page(base_url=home, viewport={"width": 1280, "height": 900})
        page.route(lambda url: not url.startswith(home), lambda route: (faults.append(route), route.abort()))
        page.on("pageerror", lambda error: faults.append(f"{page.url}: {error}"))
        page.on("response", lambda got: got.status < 400 or "favicon" in got.url or faults.append(got.url))
        yield page
        page.close()
        server.shutdown()
    assert not faults


def test_every_page_shows_its_pictures_and_cuts_nothing_off(page):
    names = sorted(path.relative_to(SITE).as_posix() for path in SITE.rglob("*.html"))
    assert "index.html" in names
    faults = []
    for name in names:
        page.goto(name)
        faults += [f"{name}: {fault}" for fault in page.evaluate(FAULTS)]
    assert not faults, "\n".join(faults)


def test_equations_are_typeset_and_numbered(page):
    page.goto("theory/chunk_probabilities.html")
    fraction = page.locator("[id^='eq-'] mfrac").first
    above, below = (part.bounding_box() for part in fraction.locator("> *").all())
    assert above["y"] + above["height"] <= below["y"]
    assert page.evaluate("document.fonts.load('1em \"Site Math\"').then(fonts => fonts.length)") == 1
    expect(page.locator("[id^='eq-']").first).to_contain_text("(1)")


def test_search_leads_to_a_page(page):
    page.goto("index.html")
    page.locator("#quarto-search input").press_sequentially("polytomy", delay=30)
    page.locator(".search-result-link[href*='glossary']").first.click()
    expect(page.locator("h1.title")).to_have_text("Glossary")


def test_a_citation_leads_to_its_source(page):
    page.goto("index.html")
    page.locator(".citation a[href$='#ref-doucet2017']").first.click()
    expect(page.locator("main #ref-doucet2017")).to_be_in_viewport()
    expect(page.locator("main #ref-doucet2017 a")).to_have_attribute(
        "href", "https://arxiv.org/abs/1706.01138"
    )


def test_the_pages_follow_one_another(page):
    page.goto("index.html")
    page.locator(".nav-page-next a").click()
    expect(page.locator("h1.title")).to_have_text("A first analysis")
