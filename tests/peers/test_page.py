"""The status page in Chromium."""

import re
import signal
import urllib.parse

import pytest
from harness import QUICK
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path="/usr/bin/chromium")


@pytest.fixture
def visit(browser):
    """Opens a monitor's page. A script error or a breach of its policy fails the test."""
    contexts, faults = [], []

    def open_page(monitor, place="", **options):
        contexts.append(browser.new_context(**options))
        page = contexts[-1].new_page()
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
        page.on("request", lambda sent: monitor.http in sent.url or faults.append(sent.url))
        page.goto(f"http://{monitor.http}/{place}")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not faults


def amend(page, **fields):
    """Adds `fields` to each overview that the monitor sends."""
    overview = page.request.get(urllib.parse.urljoin(page.url, "page/overview")).json()
    page.route("**/page/overview*", lambda route: route.fulfill(json=overview | fields))


def test_a_killed_client_rises_to_the_top_and_explains_itself(serve, beat, visit):
    monitor = serve()
    page = visit(monitor)
    expect(page.locator("#headline")).to_have_text("No clients yet")
    beat(monitor.grpc, "api")
    worker = beat(monitor.grpc, "worker")
    expect(page.locator("#clients a")).to_have_text(["api", "worker"])

    worker.kill()
    expect(page.locator("#clients .badge")).to_have_text(["dead", "healthy"])
    expect(page.locator("#headline")).to_have_text("1 of 2 clients is suspect")
    page.locator("#levels").get_by_text("dead").click()
    expect(page.locator("#clients a")).to_have_text(["worker"])

    page.get_by_role("link", name="worker").click()
    page.reload()
    expect(page.locator("#transitions .badge")).to_have_text(["dead", "critical", "warning"])
    expect(page.locator("#trace .threshold")).to_have_count(3)
    line = page.locator("#trace polyline").bounding_box()
    assert line["y"] < page.locator("#trace .threshold.grave").bounding_box()["y"]
    assert page.locator("#gaps rect").evaluate_all("all => all.some(b => b.getBBox().height > 50)")


def test_the_keyboard_alone_finds_a_client_and_comes_back(serve, beat, visit):
    monitor = serve()
    for name, zone in [("a", "us"), ("b", "eu"), ("c", "eu")]:
        beat(monitor.grpc, name, "--label", f"zone={zone}")
    page = visit(monitor)
    expect(page.locator("#clients a")).to_have_count(3)

    page.keyboard.type("/zone=EU")
    expect(page.locator("#clients a")).to_have_text(["b", "c"])
    page.keyboard.press("ArrowDown")
    page.keyboard.press("ArrowDown")
    for _ in range(2):
        page.wait_for_event("requestfinished")
    page.keyboard.press("Enter")
    expect(page.locator("#name")).to_have_text("c")
    page.keyboard.press("Escape")
    expect(page.locator("#search")).to_have_value("zone=EU")
    expect(page.get_by_role("link", name="c", exact=True)).to_be_focused()


def test_an_id_full_of_markup_is_text_and_fits_a_phone(serve, beat, visit):
    monitor, markup = serve(), "<img src=x onerror=alert(1)>&amp;#?+%" + "W" * 200
    beat(monitor.grpc, f"\u202e\n{markup}", "--label", "<b>=</b>")
    page = visit(monitor, viewport={"width": 360, "height": 740})
    shown = rf"\u{{202e}}\u{{a}}{markup}"

    def assert_undisturbed():
        assert page.locator("main img, main b").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 360

    expect(page.locator("#clients a")).to_have_text(shown)
    assert_undisturbed()
    page.locator("#clients a").click()
    expect(page.locator("#name")).to_have_text(shown)
    expect(page.locator("#tags")).to_have_text("<b>=</b>")
    assert_undisturbed()


def test_a_failure_shows_as_text_and_so_does_the_promise(serve, beat, visit):
    monitor, output = serve(), "<img src=x>" + "W" * 300
    beat(monitor.grpc, "sick", "--check", f"echo '{output}'; exit 2")
    beat(monitor.grpc, "well")
    page = visit(monitor, viewport={"width": 360, "height": 740})
    reason = f"the check exited with code 2: {output}"
    expect(page.locator("#clients .failure")).to_have_text(reason)
    expect(page.locator("#promises")).to_contain_text(re.compile(r"default, \d+ beats"))
    expect(page.locator("#promises .badge")).to_have_text(["warning", "critical", "dead"])
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    page.get_by_role("link", name="sick").click()
    expect(page.locator("#failure")).to_have_text(f"Failure: {reason}")
    expect(page.locator("#transitions .failure").first).to_have_text(reason)
    assert page.locator("main img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_it_tells_of_a_stall_and_of_a_lost_connection(serve, visit):
    monitor = serve()
    page = visit(monitor)
    expect(page.locator("#link")).to_have_text("Live")

    monitor.process.send_signal(signal.SIGSTOP)
    page.wait_for_timeout(3000)
    monitor.process.send_signal(signal.SIGCONT)
    expect(page.locator("#banners")).to_contain_text(re.compile("The monitor doubt(s|ed) itself"))

    page.context.set_offline(True)
    expect(page.locator("#banners")).to_contain_text("Connection lost")
    page.context.set_offline(False)
    expect(page.locator("#link")).to_have_text("Live")
    monitor.process.kill()
    expect(page.locator("#link")).to_have_text("Offline")


def test_it_tells_when_the_brake_is_on(serve, beat, visit):
    monitor = serve(QUICK + "[brake]\nmin_clients = 4\n")
    clients = [beat(monitor.grpc, f"client-{n}") for n in range(4)]
    page = visit(monitor)
    expect(page.locator("#headline")).to_have_text("4 clients, none suspect")
    for client in clients:
        client.kill()
    expect(page.locator("#banners")).to_contain_text("The brake is on")


def test_a_cluster_has_its_members_and_its_warnings(serve, visit):
    page = visit(serve())
    expect(page.locator("#link")).to_have_text("Live")
    expect(page.locator("#members")).to_be_hidden()

    fields = ["name", "state", "is_self", "reachable", "local_health", "clients"]
    members = [("a", "alive", True, True, 0, 1200), ("b", "suspect", False, False, 2, 0)]
    members = [dict(zip(fields, member, strict=True)) for member in members]
    amend(page, members=members, isolated=True, partial=True, store_degraded=True)
    cells = ["a (this one)", "alive", "0", "1,200", "b", "suspectunreachable", "2", "0"]
    expect(page.locator("#members td")).to_have_text(cells)
    for warning in ["isolated", "partial", "degraded"]:
        expect(page.locator("#banners")).to_contain_text(warning)


def test_it_works_with_a_token_for_a_password(serve, visit, tmp_path):
    token = tmp_path / "read.token"
    token.write_text("a-token-for-the-status-page")
    monitor = serve(f"[[access]]\nname = 'ops'\nroles = ['read']\ntoken_file = '{token}'\n")
    page = visit(monitor, http_credentials={"username": "any", "password": token.read_text()})
    expect(page.locator("#headline")).to_have_text("No clients yet")


def test_it_works_behind_a_path_prefix(serve, visit):
    monitor = serve()
    page, root = visit(monitor, "healthz"), f"http://{monitor.http}/"

    def proxy(route):
        if not route.request.url.startswith(f"{root}ops/"):
            return route.abort()
        route.fulfill(response=route.fetch(url=route.request.url.replace("/ops/", "/")))

    page.route("**", proxy)
    page.goto(f"{root}ops/#client=nobody")
    expect(page.locator("#story")).to_contain_text("There is no such client")
    page.unroute_all(behavior="ignoreErrors")


def test_it_follows_the_colour_scheme(serve, visit):
    page = visit(serve(), color_scheme="light")
    expect(page.locator("html")).to_have_css("background-color", re.compile(r"rgb\(2\d\d,"))
    page.emulate_media(color_scheme="dark")
    expect(page.locator("html")).to_have_css("background-color", re.compile(r"rgb\(\d\d,"))
