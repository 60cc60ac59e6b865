"""Both OpenAPI documents say what the programs do, no more and no less."""

import json
import re

import jsonschema
import pytest

from harness import Traffic, build, fetch, wait_until
from openapi import Api, read_route_table

pytestmark = pytest.mark.unsanitized

ROUTE_TABLES = {"master": "master/admin/routes.c", "balancer": "balancer/http/routes.c"}
LONG_KEY = "k" * 9000


@pytest.fixture
def cluster(sandbox):
    return sandbox.cluster(secure=True, max_value="64K", migration_rate="1M")


def api_of(cluster, program):
    if program == "master":
        return Api(cluster.master.url, cluster.secret)
    return Api(cluster.balancers()[0]["url"], cluster.token)


@pytest.mark.parametrize("program", ROUTE_TABLES)
def test_document_has_the_routes_parameters_and_refusals_of_the_table(cluster, program):
    api = api_of(cluster, program)
    routes = read_route_table((build.SOURCE / ROUTE_TABLES[program]).read_text())
    assert api.routes() == routes
    for (method, path), (_, is_open) in routes.items():
        if not is_open:
            method, target = method.upper(), re.sub(r"\{\w+\}", "1", path)
            api.call(method, target, 401, headers={"Authorization": None})
            api.call(method, target, 403, headers={"Origin": "http://elsewhere.example"})
            if not path.startswith("/v1/objects/"):
                api.call(method, target + "?unknown=1", 400)


def test_masters_replies_are_as_documented(cluster):
    api = api_of(cluster, "master")
    for path in ("", "dashboard.css", "dashboard.js", "ring.js", "health", "ready", "metrics",
                 "openapi.json", "v1/locate/a/b"):
        api.call("GET", "/" + path, 200)
    api.call("GET", "/v1/locate/" + LONG_KEY, 414)
    api.call("POST", "/v1/virtual-nodes/7/split", 404)
    api.call("POST", "/v1/virtual-nodes/4294967295/split", 409)
    cluster.resp().pipeline(("SET", f"key {number}", "x" * 10000) for number in range(200))
    api.call("POST", "/v1/virtual-nodes/4294967295/split", 202)
    cluster.wait_for(lambda _: api.call("GET", "/v1/cluster", 200).json()["moves"], "a move")
    cluster.wait_settled()
    api.call("GET", "/v1/cluster?items=3", 200)
    with Traffic(cluster, [("INCR", "hot")] * 10):
        wait_until(lambda: api.call("GET", "/v1/hot-keys", 200).json()["keys"], "a hot key")
    api.call("POST", "/v1/dump", 200, api.call("GET", "/v1/dump", 200).body)
    api.call("POST", "/v1/dump", 400, "no dump")
    api.call("POST", "/v1/nodes", 404, json.dumps({"id": "n99"}))
    api.call("POST", "/v1/nodes", 202)
    api.call("POST", "/v1/balancers", 202)
    for table, known, unknown in (("nodes", "n1", "n99"), ("balancers", "b2", "b99")):
        api.call("DELETE", f"/v1/{table}/{known}", 202)
        api.call("DELETE", f"/v1/{table}/{unknown}", 404)
    assert "move_finished" in api.call("GET", "/v1/events?since=1", 200).text
    assert api.succeeded == set(api.operations)


def test_balancers_replies_are_as_documented(cluster):
    api = api_of(cluster, "balancer")
    etag = api.call("PUT", "/v1/keys/a/b?ttl=5m", 201, "red").etag
    for method in ("GET", "HEAD"):
        api.call(method, "/v1/keys/a/b", 200)
        api.call(method, "/v1/keys/a/b", 304, headers={"If-None-Match": etag})
        api.call(method, "/v1/keys/absent", 404)
    for target, stored in ("/v1/keys/filled", 201), ("/v1/objects/object", 200):
        token = api.call("GET", target + "?fill=1m", 404).headers["ringcache-fill"]
        for status in stored, 412:
            api.call("PUT", f"{target}?fill={token}&ttl=1m", status, "value")
        assert "ringcache-fill" in api.call("GET", target + "?fill=1m&early=2m", 200).headers
    api.call("HEAD", "/v1/objects/object", 200)
    for asked, status in ("bytes=1-2", 206), ("bytes=9-", 416):
        api.call("GET", "/v1/objects/object", status, headers={"Range": asked})
    for target in "/v1/objects/", "/v1/objects/folder/":
        api.call("PROPFIND", target, 207)
        api.call("MKCOL", target, 201)
    api.call("DELETE", "/v1/objects/object", 204)
    api.call("POST", "/v1/keys/a/b", 204, "green")
    api.call("PUT", "/v1/keys/a/b", 412, "blue", {"If-Match": etag})
    api.call("PUT", "/v1/keys/large", 413, "x" * 70000)
    api.call("GET", "/v1/keys/" + LONG_KEY, 414)
    api.call("POST", "/v1/counters/visits?by=-2&ttl=5m", 200)
    api.call("POST", "/v1/counters/a/b", 409)
    for query, status in (("", 200), ("?by=2", 422)):
        api.call("POST", "/v1/counters/visits" + query, status, headers={"Idempotency-Key": "a"})
    api.call("POST", "/v1/lists/jobs", 200, "first job")
    api.call("GET", "/v1/keys/jobs", 409)
    for path in ("v1/lists/jobs", "v1/keys?limit=2", "v1/locate/a/b", "v1/ring", "health", "ready",
                 "metrics", "openapi.json"):
        api.call("GET", "/" + path, 200)
    api.call("DELETE", "/v1/lists/jobs?value=first%20job", 200)
    api.call("DELETE", "/v1/keys/a/b", 204)
    api.call("DELETE", "/v1/keys/a/b", 404)
    assert api.succeeded == set(api.operations)


def test_check_catches_a_reply_that_strays_from_the_document(cluster):
    api = api_of(cluster, "master")
    response = fetch("GET", api.url + "/v1/cluster", bearer=cluster.secret)
    view = response.json()
    for stray in ({**view, "extra": 1}, {**view, "version": "7"}, {"version": 7}):
        response.body = json.dumps(stray).encode()
        with pytest.raises(jsonschema.ValidationError):
            api.check("GET", "/v1/cluster", response)
    response.status = 418
    with pytest.raises(AssertionError, match="does not list"):
        api.check("GET", "/v1/cluster", response)
