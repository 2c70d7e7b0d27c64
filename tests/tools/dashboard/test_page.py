"""The page of a running graph: over HTTP, and in a real browser."""

import http.client
import os
import re
import socket
from contextlib import closing, contextmanager

import pytest
from background import BROWSER, OFFLINE, Command, until
from playwright.sync_api import expect, sync_playwright

from sparclink import Graph
from sparclink.blocks import Block, InputError, Kind, Mapper, RandomSource, Throttle
from sparclink.tools.dashboard import serve

MARKUP = "<img src=x onerror=alert(1)>"
expect.set_options(timeout=30_000)


class Reporter(Block):
    takes = {"in": Kind.ANY}

    def process(self, frame):
        return None

    def report(self):
        return {"name": MARKUP}


@contextmanager
def served(graph):
    with graph.start() as running, serve(running, 0) as address:
        yield running, address


def slow_graph():
    return Graph().connect(
        RandomSource(code="small"), Throttle(rate=20), Mapper(code="small"), Reporter()
    )


@pytest.fixture(scope="module")
def port():
    with served(slow_graph()) as (_, address):
        yield int(address.rstrip("/").rpartition(":")[2])


def get(port, path="/", **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.headers, response.read().decode()


def test_the_page_names_no_other_site_and_may_not_be_framed(port):
    status, headers, page = get(port)
    assert status == 200 and 'data-block="mapper"' in page
    assert not re.findall(r"""(?:src|href)=["'](?:https?:)?//""", page)
    assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]


@pytest.mark.parametrize("path", ["/", "/ws", "/autoload.js", "/static/js/bokeh.min.js"])
@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.example:{}"},
        {"Host": "other.example:{}", "Origin": "http://other.example:{}"},
        {"Origin": "http://other.example:{}"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
    ],
)
def test_other_hosts_and_origins_are_refused(port, path, headers):
    assert get(port, path, **{key: text.format(port) for key, text in headers.items()})[0] == 403


def test_it_listens_on_one_loopback_address_alone(port):
    with socket.create_server(("127.0.0.2", port)):
        pass
    with pytest.raises(InputError, match=f"--web {port}: .*choose another"), serve(None, port):
        pass


@pytest.fixture
def browser():
    """A tab. It fails the test if its page has an error, or asks for anything from elsewhere."""
    if not BROWSER and not os.environ.get("CI"):
        pytest.skip("needs Chromium")
    faults = []
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=BROWSER, args=OFFLINE.split())
        tab = chromium.new_page(viewport={"width": 1400, "height": 860})
        tab.set_default_timeout(60_000)
        tab.on("pageerror", faults.append)
        tab.on("dialog", faults.append)
        tab.on("console", lambda line: line.type == "error" and faults.append(line.text))
        local = re.compile(r"http://127\.0\.0\.1:|data:|blob:")
        tab.on("request", lambda request: local.match(request.url) or faults.append(request.url))
        yield tab
        chromium.close()
    as_it_ends = re.compile("websocket|not connected", re.IGNORECASE)
    assert not [fault for fault in faults if not as_it_ends.search(str(fault))]


def visit(tab, address):
    tab.goto(address)
    expect(tab.locator("#state")).to_have_text("running")


def latest(tab, line):
    """The last point of a line over time."""
    return tab.evaluate(
        "name => Bokeh.documents[0].get_model_by_name(name)?.data.y.at(-1) ?? -1", line
    )


def click_connection(tab, ends):
    """Returns the titles of its plots, once each has data."""
    tab.locator(".connection", has_text=ends).locator("text").click()
    expect(tab.locator("#selected")).to_have_text(ends)
    plots = "Bokeh.documents[0].get_model_by_name('signals').children"
    has_data = "plot => plot.renderers[0].data_source.get_length() > 0"
    tab.wait_for_timeout(1000)
    tab.wait_for_function(f"{plots}.length && {plots}.every({has_data})")
    return tab.evaluate(f"{plots}.map(plot => plot.title.text)")


@pytest.mark.slow
def test_the_fer_follows_the_snr_through_the_waterfall(browser, tmp_path):
    with Command("run", "link", "--code=dense-1.5", "--snr-db=11", "--web=0") as link:
        link.says("http://127.0.0.1:")
        visit(browser, re.search(r"http://127\S+", link.said)[0])
        until(lambda: 0 < latest(browser, "FER") < 1e-3)

        handle = browser.locator(".channel-snr_db .noUi-handle")
        field = browser.locator(".channel-snr_db input")
        for pixels, is_reached in (-40, lambda fer: fer > 0.9), (40, lambda fer: fer < 1e-3):
            handle.hover()
            box = handle.bounding_box()
            browser.mouse.down()
            browser.mouse.move(box["x"] + box["width"] / 2 + pixels, box["y"], steps=8)
            browser.mouse.up()
            until(lambda: is_reached(latest(browser, "FER")))  # noqa: B023
            assert (float(field.input_value()) < 9) == (pixels < 0)

        field.fill("loud")
        field.press("Enter")
        expect(browser.get_by_text(re.compile("snr_db.*loud"))).to_be_visible()
        assert float(field.input_value()) > 10

        assert click_connection(browser, "decoder → projector")[0] == "Decoder's error"
        assert "Constellation" in click_connection(browser, "channel → decoder")
        expect(browser.locator("[data-block=decoder] .rate")).to_contain_text("frames/s")
        browser.screenshot(path=tmp_path / "link.png")
        assert link.poll() is None


@pytest.mark.slow
def test_samples_show_their_spectrum(browser, tmp_path):
    with served(Graph.load("ofdm")) as (running, address):
        visit(browser, address)
        edge = next(edge for edge, kind in running.kinds.items() if kind is Kind.IQ)
        plots = click_connection(browser, f"{edge.source} → {edge.target}")
        assert plots == ["Spectrum", "Waterfall", "Constellation"]
        browser.screenshot(path=tmp_path / "ofdm.png")


@pytest.mark.slow
def test_a_report_stays_text_and_a_frozen_browser_does_not_hold_the_graph(browser):
    with served(slow_graph()) as (running, address):
        visit(browser, address)
        expect(browser.locator("#reports")).to_contain_text(MARKUP)
        click_connection(browser, "mapper → reporter")
        session = browser.context.new_cdp_session(browser)
        session.send("Debugger.enable")
        session.send("Debugger.pause")
        frames = running.result.blocks["reporter"].frames
        until(lambda: running.result.blocks["reporter"].frames > frames + 50)
        session.send("Debugger.resume")


@pytest.mark.slow
def test_a_modem_shows_its_goodput_and_each_ways_counts(browser, tmp_path):
    with Command("modems", "--web=0") as modems:
        modems.says("http://127.0.0.1:")
        visit(browser, re.search(r"http://127\S+", modems.said)[0])
        until(lambda: 2.6 < latest(browser, "b receiving, Mb/s") < 3.5)
        expect(browser.get_by_role("heading", name="modems a sending")).to_be_visible()
        browser.screenshot(path=tmp_path / "modems.png")
