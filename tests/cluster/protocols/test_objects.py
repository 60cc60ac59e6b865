"""/v1/objects: the keys as a web server shows files."""

import os
import xml.etree.ElementTree as ElementTree
from email.utils import parsedate_to_datetime

import pytest

from harness import MIB, key_path, kill, start_behind_proxy

KEPT = {
    "content-type": "text/html; charset=utf-8", "content-encoding": "gzip",
    "content-disposition": 'attachment; filename="é.html"', "x-artifact-tag": "c2ln+/=",
    "x-artifact-duration": "41",
}
DAV = "{DAV:}"


def path(key):
    return key_path(key, "objects")


def kept_of(response):
    return {name: response.headers[name] for name in KEPT if name in response.headers}


@pytest.fixture(scope="module")
def shared(module_sandbox):
    return module_sandbox.cluster(max_value="4M")


@pytest.fixture
def web(shared):
    return shared.http()


@pytest.mark.parametrize("size", [0, 5, 4 * MIB])
def test_object_comes_back_with_its_headers_and_is_a_key(shared, web, size):
    body = os.urandom(size)
    put = web.request("PUT", path("a/b") + "?slug=x&teamId=%zz&slug=y&ttl=1h", body,
                      {**KEPT, "Cookie": "private", "Cache-Control": "no-store"}).expect(200)
    for method in "GET", "HEAD":
        got = web.request(method, path("a/b") + "?slug=x").expect(200)
        assert kept_of(got) == KEPT and got.etag == put.etag and "cookie" not in got.headers
        assert got.body == (body if method == "GET" else b"")
        assert (got.headers["content-length"], got.headers["accept-ranges"]) == (str(size), "bytes")
        assert got.headers["content-security-policy"] == "sandbox"
        assert got.headers["x-content-type-options"] == "nosniff"
        assert int(got.headers["ringcache-ttl"]) > 3_500_000
    plain = web.get("a/b").expect(200)
    assert plain.body == body and kept_of(plain) == {"content-type": "application/octet-stream"}
    assert shared.resp().pipeline([("GET", "a/b"), ("STRLEN", "a/b")]) == [body, size]
    web.request("GET", path("a/b"), headers={"If-None-Match": put.etag}).expect(304)
    web.request("PUT", path("a/b"), "x", {"If-None-Match": "*"}).expect(412)
    web.request("DELETE", path("a/b") + "?slug=x", headers={"If-Match": put.etag}).expect(204)
    web.request("GET", path("a/b")).expect(404)


@pytest.mark.parametrize("size", [1, 3 * MIB])
@pytest.mark.parametrize("write, keeps", [
    (("SET", "{w}", "2"), False), (("APPEND", "{w}", "2"), False),
    (("SETRANGE", "{w}", 0, "2"), False), (("SETBIT", "{w}", 7, 0), False),
    (("EXPIRE", "{w}", 100), True), (("RENAME", "{w}other", "{w}"), True),
], ids=lambda each: each[0] if isinstance(each, tuple) else "")
def test_a_new_value_by_another_route_clears_the_headers(shared, web, size, write, keeps):
    ours, control = shared.resp(), shared.resp(1)
    control.call("SELECT", 1)
    for key in "{w}", "{w}other":
        web.request("PUT", path(key), b"1" * size, KEPT).expect(200)
        control.call("SET", key, b"1" * size)
    assert ours.call(*write) == control.call(*write)
    got = web.request("GET", path("{w}"))
    assert got.body == control.call("GET", "{w}")
    assert kept_of(got) == (KEPT if keeps else {"content-type": "application/octet-stream"})


def test_headers_survive_a_move_and_a_failover_and_cost_others_nothing(sandbox):
    cluster = sandbox.cluster()
    web, redis = cluster.http(), cluster.resp()
    web.put("key-a", "value")
    web.request("PUT", path("key-b"), "value")
    assert redis.call("MEMORY", "USAGE", "key-a") == redis.call("MEMORY", "USAGE", "key-b")
    bodies = {f"key{number}": os.urandom(3 * MIB if number < 2 else 9) for number in range(50)}
    for key, body in bodies.items():
        web.request("PUT", path(key), body, KEPT).expect(200)
    cluster.drain("n1")
    cluster.wait_settled()
    kill(cluster.node("n2")["pid"])
    for key, body in bodies.items():
        got = web.request("GET", path(key))
        assert (kept_of(got), got.body) == (KEPT, body)


def test_headers_that_cannot_be_kept_store_nothing(shared, web):
    name = "x-artifact-tag"
    web.request("PUT", path("limit"), "old", {name: "t" * (1024 - len(name))}).expect(200)
    web.request("PUT", path("limit"), "new", {name: "t" * (1025 - len(name))}).expect(431)
    many = {f"x-artifact-{chr(97 + n // 26)}{chr(97 + n % 26)}": "" for n in range(78)}
    web.request("PUT", path("many"), "", many).expect(200)
    for value in "a\rSet-Cookie: b", "a\0b", "a\x1bb", "a\nno colon":
        shared.http().request("PUT", path("limit"), "new", {name: value}).expect(400)
    assert web.request("GET", path("limit")).body == b"old"


@pytest.mark.parametrize("header, status, body, content_range", [
    ("bytes=2-4", 206, "234", "2-4"), ("bytes=7-", 206, "789", "7-9"),
    ("bytes=-2", 206, "89", "8-9"), ("Bytes=0-0", 206, "0", "0-0"),
    ("bytes=-99", 206, "0123456789", "0-9"), ("bytes=8-" + "9" * 30, 206, "89", "8-9"),
    ("bytes=,1-1 ,", 206, "1", "1-1"),
    *((unmet, 416, None, "*") for unmet in ("bytes=10-", "bytes=-0", "bytes=" + "9" * 30 + "-")),
    *((ignored, 200, "0123456789", None) for ignored in (
        "bytes=0-1,3-4", "bytes=4-2", "bytes=a-", "bytes=-", "bytes=", "bytes=5", "lines=0-1")),
])
def test_range(web, header, status, body, content_range):
    web.request("PUT", path("digits"), "0123456789", {"Content-Type": "text/plain"})
    got = web.request("GET", path("digits"), headers={"Range": header}).expect(status)
    assert got.headers.get("content-range") == (content_range and f"bytes {content_range}/10")
    assert status == 416 or (got.text, got.headers["content-type"]) == (body, "text/plain")


def test_range_gives_way_to_conditions_and_other_routes(web):
    etag = web.request("PUT", path("digits"), "0123456789").etag
    web.request("PUT", path("empty"))

    def status(target=path("digits"), method="GET", asked="bytes=1-2", **headers):
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        return web.request(method, target, headers={"Range": asked, **named}).status

    assert status(If_Range=etag) == 206
    for other in '"1"', "W/" + etag, "*", "Thu, 24 Dec 2026 10:00:00 GMT", f'"1", {etag}':
        assert status(If_Range=other) == 200
    assert (status(If_None_Match=etag), status(If_Match='"1"')) == (304, 412)
    assert status(method="HEAD") == status(key_path("digits")) == 200
    assert [status(path("empty"), asked=each) for each in ("bytes=0-", "bytes=-1")] == [416, 200]


def test_curl_resumes_a_download_and_only_that_part_is_fetched(sandbox):
    cluster = sandbox.cluster(nodes=1, copies=1, spawn="none", wait=False)
    _, proxy = start_behind_proxy(sandbox, cluster.start_node)
    cluster.wait_serving()
    body, file, from_node = os.urandom(4 * MIB), sandbox.directory / "download", []
    cluster.http().request("PUT", path("download"), body).expect(200)
    file.write_bytes(body[:-1000])

    proxy.admit_back = lambda piece: from_node.append(len(piece)) or True
    sandbox.run(["curl", "-fsS", "--noproxy", "*", "-C", "-", "-o", file,
                 cluster.balancers()[0]["url"] + path("download")])
    assert file.read_bytes() == body
    assert 1000 <= sum(from_node) < MIB


def properties(response):
    answer = ElementTree.fromstring(response.expect(207).body).find(DAV + "response")
    found = answer.find(DAV + "propstat")
    assert found.findtext(DAV + "status") == "HTTP/1.1 200 OK"
    assert parsedate_to_datetime(found.findtext(f"{DAV}prop/{DAV}getlastmodified")).year >= 2024
    is_folder = found.find(f"{DAV}prop/{DAV}resourcetype/{DAV}collection") is not None
    size = found.findtext(f"{DAV}prop/{DAV}getcontentlength")
    return answer.findtext(DAV + "href"), is_folder, size


def test_sccaches_sequence(web):
    root, asked = "/v1/objects/sccache/", '<?xml version="1.0"?><D:propfind xmlns:D="DAV:"/>'

    def find(target, depth=0):
        return web.request("PROPFIND", target, asked, {"Depth": depth})

    web.request("GET", root + ".sccache_check").expect(404)
    assert properties(find(root)) == (root, True, None)
    web.request("PUT", root + ".sccache_check", "Hello, World!").expect(200)
    web.request("GET", root + "a/b/c/abc").expect(404)
    assert properties(find(root + "a/b/c/")) == (root + "a/b/c/", True, None)
    web.request("MKCOL", root + "a/b/c/").expect(201)
    find(root + "a/b/c/abc").expect(404)
    web.request("PUT", root + "a/b/c/abc", "object").expect(200)
    assert web.request("GET", root + "a/b/c/abc").body == b"object"
    assert properties(find(root + "a/b/c/abc")) == (root + "a/b/c/abc", False, "6")
    assert properties(find("/v1/objects/"))[1]
    assert properties(find(root + "<&>/"))[0] == root + "%3C%26%3E/"
    find(root, depth=1).expect(403)
    find("/v1/keys/sccache/").expect(405)
