"""The report in headless Chromium."""

import shutil

import pytest
from conftest import leadlag
from playwright.sync_api import sync_playwright

# Chart texts that overlap each other or stick out of their chart.
MISPLACED = """() => [...document.querySelectorAll('figure svg')].flatMap(svg => {
    const frame = svg.getBoundingClientRect();
    const texts = [...svg.querySelectorAll('text')].map(text => [text.textContent.trim(), text.getBoundingClientRect()]);
    const outside = box => box.left < frame.left - 1 || box.right > frame.right + 1 || box.top < frame.top - 1 || box.bottom > frame.bottom + 1;
    const overlap = (a, b) => a !== b && Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1 && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 2;
    return texts.filter(([, box]) => outside(box) || texts.some(([, other]) => overlap(box, other))).map(([text]) => text);
})"""


@pytest.mark.parametrize("width", [1280, 375])
def test_the_page_shows_its_charts_without_errors(everything, tmp_path, width):
    leadlag("report", everything.warehouse, "--day", "2014-01-03", "--output", tmp_path / "report.html")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(
            viewport={"width": width, "height": 900}
        )
        problems, requests = [], []
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", problems.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())

        assert problems == [] and len(requests) == 1
        assert page.locator("figure svg").count() >= 15
        assert page.locator("h3").count() == page.locator("details pre").count()
        assert page.locator("b").count() == 0 and page.locator("svg text", has_text="<b>A&B").count() > 0
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate(MISPLACED) == []
