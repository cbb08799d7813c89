"""Opening a page in headless Chromium, where the machine has it and Playwright."""

import contextlib
import shutil

import pytest


@contextlib.contextmanager
def opened(path):
    """The page. On leaving, it must have logged no error and requested nothing."""
    api = pytest.importorskip("playwright.sync_api")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("Chromium is not installed")
    with api.sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program).new_page()
        faults = []
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda r: r.url.startswith(("file:", "data:")) or faults.append(r.url))
        page.goto(path.as_uri())
        yield page
        assert not faults


def hover_and_zoom(page):
    """The text shown on hovering over the dispatch. Zooming there must zoom the prices too."""
    page.locator("#dispatch").scroll_into_view_if_needed()
    box = page.locator("#dispatch .nsewdrag").bounding_box()
    x, y = box["x"] + box["width"] / 3, box["y"] + box["height"] / 2
    page.mouse.move(x - 9, y)
    page.mouse.move(x, y, steps=3)
    page.wait_for_timeout(300)
    text = page.locator("#dispatch .hoverlayer").text_content()
    axis = "document.getElementById('{}').layout.xaxis.range".format
    before = page.evaluate(axis("prices"))
    page.mouse.down()
    page.mouse.move(x + 150, y, steps=4)
    page.mouse.up()
    page.wait_for_timeout(500)
    assert page.evaluate(axis("prices")) == page.evaluate(axis("dispatch")) != before
    return text
