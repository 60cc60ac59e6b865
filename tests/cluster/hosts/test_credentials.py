"""With a secret and a token, nothing but /health and /ready is open, and no secret leaks."""

import base64
import re

import pytest

from checkers import load, make_items, wait_tidy
from harness import RespClient, RespError, fetch
from harness.processes import read_strings

UPGRADE = {"Connection": "Upgrade", "Upgrade": "ringcache-link"}

# The routes that no OpenAPI document lists.
INTERNAL = {
    "master": ["POST /internal/heartbeat"],
    "balancer": ["POST /internal/ring"],
    "node": ["POST /internal/ring", "GET /internal/heartbeat", "GET /internal/link"],
}
UNLISTED = {
    "master": ["GET /", "GET /metrics", "GET /openapi.json"],
    "balancer": ["GET /metrics", "GET /openapi.json"],
    "node": ["GET /metrics", "GET /v1/node"],
}
OPEN = ["GET /health", "GET /ready"]
METHODS = {"get", "head", "put", "post", "delete"}


@pytest.fixture(scope="module")
def secure(module_sandbox):
    return module_sandbox.cluster(secure=True, log_level="debug")


def url_of(cluster, program):
    if program == "master":
        return cluster.master.url
    return cluster.view()[f"{program}s"][0]["url"]


def public_routes(cluster, program):
    """Each parameter in a path is 0, which names nothing that a request could remove."""
    routes = set(UNLISTED[program])
    if program != "node":
        credential = cluster.token if program == "balancer" else cluster.secret
        document = fetch("GET", url_of(cluster, program) + "/openapi.json", bearer=credential)
        for path, methods in document.expect(200).json()["paths"].items():
            path = re.sub("{.*?}", "0", path)
            routes |= {f"{method.upper()} {path}" for method in METHODS & methods.keys()}
        assert len(routes) > 10
    return sorted(routes - {*OPEN, *INTERNAL[program]})


def status(url, route, authorization):
    method, path = route.split()
    headers = {"Authorization": authorization, **(UPGRADE if path == "/internal/link" else {})}
    body = b"not JSON" if method in ("PUT", "POST") else b""
    return fetch(method, url + path, body, headers).status


def basic(password):
    return "Basic " + base64.b64encode(f"anyone:{password}".encode()).decode()


def wrong_forms(right):
    wrong = ["", right[:-1], right + "0", right.swapcase()]
    return [None, right, *(f"Bearer {text}" for text in wrong), *map(basic, wrong)]


@pytest.mark.parametrize("program", INTERNAL)
def test_only_health_and_ready_answer_without_the_credential(secure, program):
    url = url_of(secure, program)
    assert [status(url, route, None) for route in OPEN] == [200, 200]
    for route in public_routes(secure, program) + INTERNAL[program]:
        for form in wrong_forms(secure.secret) + wrong_forms(secure.token):
            assert status(url, route, form) == 401, (route, form)


@pytest.mark.parametrize("program", INTERNAL)
def test_clients_token_opens_no_admin_or_internal_route(secure, program):
    url = url_of(secure, program)
    closed = INTERNAL[program] + ([] if program == "balancer" else public_routes(secure, program))
    for route in closed:
        for form in (f"Bearer {secure.token}", basic(secure.token)):
            assert status(url, route, form) in (401, 403), route


@pytest.mark.parametrize("program", INTERNAL)
def test_each_route_opens_to_its_credential(secure, program):
    url = url_of(secure, program)
    for route in public_routes(secure, program) + INTERNAL[program]:
        is_for_clients = program == "balancer" and route not in INTERNAL[program]
        credential = secure.token if is_for_clients else secure.secret
        for form in (f"Bearer {credential}", basic(credential)):
            assert status(url, route, form) not in (401, 403, 405), route


def test_resp_needs_the_token(secure):
    with RespClient(secure.balancers()[0]["redis"]) as client:
        assert client.call("SET", "colour", "red") == RespError("NOAUTH Authentication required.")
        assert client.call("AUTH", secure.token[:-1]).message.startswith("WRONGPASS")
        assert client.call("AUTH", secure.token) == "OK"
        assert client.call("GET", "colour") is None


def test_secrets_appear_in_no_argv_log_or_reply(sandbox):
    cluster = sandbox.cluster(secure=True, log_level="debug")
    load(cluster, make_items(10))
    cluster.split()
    cluster.wait_settled()
    texts = [cluster.master.output(), cluster.master.log()]
    texts += [" ".join(read_strings(pid, "cmdline")) for pid in sandbox.pids()]
    texts += [cluster.admin("GET", path).text for path in ("/v1/cluster", "/v1/events", "/metrics")]
    texts += [cluster.http().request("GET", "/v1/ring").text, str(cluster.resp().call("INFO"))]
    texts += [str(cluster.resp().call("CONFIG", "GET", "*"))]
    assert [text for text in texts if cluster.secret in text or cluster.token in text] == []


@pytest.mark.parametrize("layout", ["{}", "{}\n", "{}\r\n", "\ufeff{}\r\n"])
def test_secret_file_may_come_from_any_editor(secure, layout):
    path = secure.sandbox.file("edited.secret", layout.format(secure.secret))
    node = secure.start_node(secret_file=path, standby=True)
    assert fetch("GET", node.url + "/v1/node", bearer=secure.secret).status == 200


def test_node_with_the_wrong_secret_does_not_join(sandbox):
    cluster = sandbox.cluster(secure=True)
    node = cluster.start_node(secret_file=sandbox.file("wrong.secret", cluster.token), wait=False)
    cluster.wait_for(lambda view: "secret" in node.log(), "the node to say what is wrong")
    assert len(wait_tidy(cluster, copies=2)["nodes"]) == 2


@pytest.mark.parametrize("program", INTERNAL)
def test_web_pages_cannot_reach_an_open_loopback_listener(cluster, program):
    path = {"master": "/v1/cluster", "balancer": "/v1/ring", "node": "/v1/node"}[program]
    url = url_of(cluster, program)
    assert fetch("GET", url + path, headers={"Origin": url}).status == 200
    assert fetch("GET", url + path, headers={"Origin": "http://evil.example"}).status == 403
    assert fetch("GET", url + path, headers={"Host": "evil.example"}).status == 403
