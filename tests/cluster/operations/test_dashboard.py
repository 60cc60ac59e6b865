"""An operator at the dashboard."""

import contextlib
from urllib.parse import quote

import pytest
from selenium.webdriver import ActionChains, Keys

from dashboard_page import DashboardPage
from harness import Traffic, wait_until

pytestmark = [pytest.mark.unsanitized, pytest.mark.xdist_group("browser")]

MARKUP = '<img src=x onerror="document.title=1"></code><b>a/b?c#d%41 é</b>'


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with contextlib.closing(DashboardPage(tmp_path_factory.mktemp("profile"))) as page:
        yield page


@pytest.fixture
def page(browser, sandbox):
    """It leaves the page before the sandbox ends, so that nothing polls a port that is let go."""
    yield browser
    errors = browser.errors()
    browser.driver.get("about:blank")
    assert errors == []


def fill(cluster, count, size=10):
    pairs = [word for number in range(count) for word in (f"key{number}", "x" * size)]
    assert cluster.resp().call("MSET", *pairs) == "OK"


def primaries(view):
    return {vnode["position"]: vnode["primary"] for vnode in view["virtual_nodes"]}


def test_page_works_over_tls(sandbox, authority, page):
    cluster = sandbox.cluster(**authority.issue("host"))
    page.driver.execute_cdp_cmd("Security.setIgnoreCertificateErrors", {"ignore": True})
    page.open(cluster.master.url)
    assert page.driver.current_url.startswith("https:")
    assert page.arcs() == primaries(cluster.view())


def test_split_appears_without_a_reload_and_a_button_drains_a_node(sandbox, page):
    cluster = sandbox.cluster(nodes=1, copies=1, max_items=100)
    page.open(cluster.master.url)
    page.driver.execute_script("document.body.id = 'same-page'")
    assert list(page.arcs().values()) == ["n1"]

    fill(cluster, 100)
    view = cluster.wait_settled(lambda view: len(view["virtual_nodes"]) == 2)
    wait_until(lambda: page.arcs() == primaries(view), "the new arc")
    assert len(set(page.each(".arc .copy", "getComputedStyle(e).stroke"))) == 2
    page.wait_text("#events", "Move finished")

    assert cluster.resp().call("DEL", *(f"key{number}" for number in range(50))) == 50
    button = page.find('#nodes [data-key="n2"] button')
    ActionChains(page.driver).double_click(button).perform()
    assert button.text == "Confirm drain" and cluster.node("n2")["state"] == "active"
    button.send_keys(Keys.ESCAPE)
    assert button.text == "Drain"
    button.click()
    button.click()
    cluster.wait_settled(lambda view: [node["id"] for node in view["nodes"]] == ["n1"])
    wait_until(lambda: set(page.arcs().values()) == {"n1"}, "the arc to go")
    page.wait_text('#totals [data-field="keys"]', "50")
    assert page.each(".faded", "true") == []
    assert page.each("#same-page", "true") == [True]


def test_buttons_split_and_add_and_a_move_shows_its_progress(sandbox, page):
    cluster = sandbox.cluster(nodes=1, copies=1, migration_rate="1M")
    fill(cluster, 400, size=10000)
    page.open(cluster.master.url)
    page.find("#split").click()
    wait_until(lambda: any(page.each("#moves progress", "e.value > 0 && e.value < 1")), "a bar")
    page.wait_text("#moves", "n1 → n2")
    cluster.wait_settled()
    page.find("#add-node").click()
    page.wait_text("#nodes", "n3")


def test_node_shows_its_memory_items_rate_and_hit_ratio(sandbox, page):
    cluster = sandbox.cluster(nodes=1, node_memory="64M")
    page.open(cluster.master.url)
    fill(cluster, 1500)
    cluster.resp().pipeline(("GET", f"key{number}") for number in range(2000))
    page.wait_text('#nodes [data-field="ratio"]', "75.0%")
    assert page.text('#nodes [data-field="items"]') == "1,500"
    assert page.text('#nodes [data-field="memory"]').endswith("iB of 64 MiB")
    assert int(page.text('#nodes [data-field="rate"]').replace(",", "")) > 0


def test_key_made_of_markup_is_located_and_shown_as_text(cluster, page):
    page.open(cluster.master.url)
    page.find("#key").send_keys(MARKUP, Keys.ENTER)
    place = cluster.locate(MARKUP)
    page.wait_text("#location", f"{MARKUP} is at position {place['position']}")
    assert f"on {place['primary']}, copied to {place['followers'][0]}" in page.text("#location")
    assert page.each(".arc.selected", "+e.dataset.position") == [place["virtual_node"]]
    assert page.each("img, b", "true") == [] and page.driver.title == "ringcache"


def test_hot_keys_are_shown_as_text_and_the_ring_shows_their_load(sandbox, page):
    cluster = sandbox.cluster(max_rate=200)
    fill(cluster, 100)
    page.open(cluster.master.url)
    with Traffic(cluster, [("GET", MARKUP)] * 50 + [("INCR", b"{%b}\xff" % MARKUP.encode())] * 5):
        page.wait_text("#hot-keys li:first-child", MARKUP)
        page.wait_text("#hot-keys li:nth-child(2)", "%FF")
        page.wait_text("#events", MARKUP)
        heights = "[+e.dataset.position, e.querySelector('.%s').height.baseVal.value > 0]"
        loaded = [position for position, shown in page.each(".arc", heights % "load") if shown]
        assert loaded == [cluster.locate(MARKUP)["virtual_node"]]
        assert all(shown for _, shown in page.each(".arc", heights % "size"))
    assert page.each("img, b", "true") == [] and page.driver.title == "ringcache"


@pytest.mark.parametrize("kind, body", [
    ("text/html", "<title>quiet</title><script>document.title = 'ran'</script>"),
    ("image/svg+xml", '<svg xmlns="http://www.w3.org/2000/svg"><title>quiet</title>'
                      "<script>document.title = 'ran'</script></svg>"),
])
def test_stored_page_runs_no_script(cluster, page, kind, body):
    page.driver.get(f"data:{kind},{quote(body)}")
    assert page.driver.title == "ran"
    cluster.http().request("PUT", "/v1/objects/page", body, {"Content-Type": kind}).expect(200)
    page.driver.get(cluster.balancers()[0]["url"] + "/v1/objects/page")
    assert page.driver.title == "quiet"
    assert any("sandboxed" in error for error in page.errors())


def test_refusal_shows_its_reason_on_a_page_opened_with_the_secret_in_its_url(sandbox, page):
    cluster = sandbox.cluster(nodes=1, secure=True)
    page.open(cluster.master.url.replace("//", f"//operator:{cluster.secret}@"))
    page.wait_text("#events", "Node joined")
    refusal = cluster.admin("POST", "/v1/virtual-nodes/4294967295/split").expect(409).json()
    page.find("#split").click()
    page.wait_text("#notice", refusal["message"])
    page.find("#add-node").click()
    page.wait_text("#nodes", "n2")
    assert cluster.secret not in page.driver.page_source


def test_loss_of_the_master_is_shown_until_it_returns(cluster, page):
    page.open(cluster.master.url)
    cluster.master.kill()
    page.wait_text("#lost", "Lost contact with the master")
    assert not page.find("#add-node").is_enabled() and len(page.arcs()) == 2
    cluster.restart_master()
    page.wait_text("#events", "Leader changed")
    assert page.text("#lost") == "" and page.find("#add-node").is_enabled()


def test_fifty_nodes_fit_a_desktop_and_a_phone(sandbox, page):
    cluster = sandbox.cluster(nodes=50, node_memory="4M", failure_timeout="10s")
    page.open(cluster.master.url)
    assert page.arcs() == primaries(cluster.view()) and len(page.each("#nodes tr", "1")) == 50
    assert len(set(page.each(".swatch", "getComputedStyle(e).backgroundColor"))) == 50
    for width in (1280, 1100, 720, 360):
        page.resize(width, 800)
        assert not any(page.each("html, .scroll", "e.scrollWidth > e.clientWidth")), width
    assert page.each("[src], [href]", "new URL(e.src ?? e.href).origin") == [
        "null", cluster.master.url, cluster.master.url,  # the icon is a data: URL
    ]
