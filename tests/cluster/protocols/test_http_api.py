"""The balancer's HTTP routes, as docs/http.md describes them."""

from urllib.parse import quote, unquote_to_bytes

import pytest

from harness import MIB, key_path, wait_until


def refusal(response):
    body = response.json()
    assert response.headers["content-type"] == "application/json" and body["message"]
    return response.status, body["error"]


def pages(http, query):
    cursor = None
    while cursor != "0":
        page = http.request("GET", f"/v1/keys?{query}&cursor={cursor or 0}").expect(200).json()
        cursor = page["cursor"]
        yield [unquote_to_bytes(key) for key in page["keys"]]


def test_value_is_created_replaced_read_and_deleted(http):
    assert refusal(http.get("k")) == (404, "not_found")
    created = http.put("k", b"one").expect(201)
    replaced = http.request("POST", "/v1/keys/k", b"three").expect(204)
    assert created.etag != replaced.etag
    read = http.get("k").expect(200)
    assert (read.body, read.etag) == (b"three", replaced.etag)
    assert read.headers["content-type"] == "application/octet-stream"
    assert "ringcache-ttl" not in read.headers
    assert http.request("HEAD", "/v1/keys/k").expect(200).headers["content-length"] == "5"
    http.delete("k").expect(204)
    http.delete("k").expect(404)
    http.request("HEAD", "/v1/keys/k").expect(404)


@pytest.mark.parametrize("value", [b"", bytes(range(256)), b"x" * MIB], ids=len)
def test_both_protocols_see_the_same_bytes(http, resp, value):
    key = bytes(range(256))
    http.put(key, value).expect(201)
    assert http.get(key).expect(200).body == value == resp.call("GET", key)


def test_key_is_the_rest_of_the_path_decoded_once(http, resp):
    http.request("PUT", "/v1/keys/a/b+c%2Fd%2541//", b"v").expect(201)
    assert resp.call("KEYS", "*") == [b"a/b+c/d%41//"]
    http.put("k" * 8192, b"v").expect(201)
    for collection in ("keys", "lists", "locate"):
        too_long = http.request("GET", key_path("k" * 8193, collection))
        assert refusal(too_long) == (414, "key_too_long")


def test_value_expires_and_a_plain_put_clears_the_deadline(http):
    http.put("kept", b"v", ttl="2h")
    assert 7_100_000 < int(http.get("kept").headers["ringcache-ttl"]) <= 7_200_000
    http.put("kept", b"v")
    assert "ringcache-ttl" not in http.get("kept").headers
    http.put("brief", b"v", ttl="50ms")
    wait_until(lambda: http.get("brief").status == 404)


def test_conditions_guard_writes(http):
    assert refusal(http.put("k", b"no", {"If-Match": "*"})) == (412, "precondition_failed")
    first = http.put("k", b"1", {"If-None-Match": "*"}).expect(201).etag
    http.put("k", b"no", {"If-None-Match": "*"}).expect(412)
    for wrong in ('"other"', "", f"W/{first}", f'"x,{first[1:]}'):
        http.put("k", b"no", {"If-Match": wrong}).expect(412)
    second = http.put("k", b"2", {"If-Match": f'"1", {first}'}).expect(204).etag
    http.put("k", b"no", {"If-Match": first}).expect(412)
    http.delete("k", {"If-Match": first}).expect(412)
    assert http.get("k").body == b"2"
    http.delete("k", {"If-Match": second}).expect(204)
    assert http.put("k", b"1").etag not in (first, second)


def test_conditions_spare_reads(http):
    etag = http.put("k", b"v").etag
    for same in (etag, f"W/{etag}", f'"1",{etag}', "*"):
        assert http.get("k", {"If-None-Match": same}).expect(304).etag == etag
    assert http.get("k", {"If-None-Match": '"1"', "If-Match": etag}).expect(200).body == b"v"
    http.get("k", {"If-Match": '"1"'}).expect(412)


def test_listing_fills_its_pages_and_shows_each_key_once(http, resp):
    keys = [b"%b:%d\xff.%b" % (kind, n, [b"c", b"h"][n % 2]) for kind in (b"a b", b"z")
            for n in range(150)]
    resp.pipeline([("SET", key, "v") for key in keys] + [("SELECT", 1), ("SET", "elsewhere", "v")])
    everything = list(pages(http, "limit=7"))
    assert sorted(sum(everything, [])) == sorted(keys)
    assert {len(page) for page in everything[:-1]} == {7}
    chosen = list(pages(http, "prefix=a%20b&suffix=%FF.h&limit=20"))
    assert sorted(sum(chosen, [])) == sorted(keys[1:150:2])
    assert [len(page) for page in chosen] == [20, 20, 20, 15]
    assert list(pages(http, "prefix=*")) == [[]]
    assert len(http.request("GET", "/v1/keys?prefix=&suffix=&cursor=&limit=").json()["keys"]) == 300


def test_condition_on_a_counter_or_list_is_refused_not_ignored(http, resp):
    for method, target in ("POST", "counters/c"), ("POST", "lists/c"), ("DELETE", "lists/c?value="):
        assert http.request(method, f"/v1/{target}", headers={"If-Match": '"1"'}).status == 400
    assert resp.call("EXISTS", "c") == 0


def test_counter_adds_and_serves_as_a_clock(http, resp):
    def count(query=""):
        return http.request("POST", f"/v1/counters/c?{query}")

    queries = ["", "by=-5", "at_least=100", "at_least=100&ttl=1h", "by=0"]
    assert [count(query).expect(200).text for query in queries] == ["1", "-4", "100", "101", "101"]
    assert resp.call("TTL", "c") > 3500 and resp.call("INCR", "c") == 102
    assert count(f"at_least={2**63 - 1}").text == str(2**63 - 1)
    assert refusal(count()) == (409, "overflow")
    http.put("c", b"words")
    assert refusal(count()) == (409, "wrong_type")


def test_list_grows_and_loses_equal_elements(http):
    path = "/v1/lists/l"
    assert http.request("GET", path).expect(200).json() == []
    elements = [b'"\0+', b"", b"b", b'"\0+']
    assert [http.request("POST", path, each).text for each in elements] == ["1", "2", "3", "4"]
    assert list(map(unquote_to_bytes, http.request("GET", path).json())) == elements
    assert http.request("DELETE", f"{path}?value={quote(elements[0])}").expect(200).text == "2"
    assert http.request("DELETE", f"{path}?value=").text == "1"
    assert refusal(http.get("l")) == (409, "wrong_type")
    assert http.request("POST", path, b"x" * MIB).text == "2"  # --max-value limits each element
    http.put("l", b"a value now").expect(204)
    assert refusal(http.request("GET", path)) == (409, "wrong_type")
    assert refusal(http.request("POST", "/v1/lists/m", b"x" * (MIB + 1))) == (413, "too_large")


def test_locate_agrees_with_the_ring_and_honours_tags(shared, http):
    ring = http.request("GET", "/v1/ring").expect(200).json()
    assert ring["version"] == shared.view()["version"]
    place = shared.locate("{user}:name")
    assert shared.locate("{user}:age") == place == shared.locate("user")
    owner = next(each for each in ring["virtual_nodes"] if each["position"] >= place["position"])
    assert place == {**owner, "position": place["position"], "virtual_node": owner["position"]}


@pytest.mark.parametrize("method, target, named", [
    ("GET", "/v1/keys/k?colour=red", "colour"),
    ("PUT", "/v1/keys/k?ttl=0", "ttl"),
    ("PUT", "/v1/keys/k?ttl=soon", "ttl"),
    ("GET", "/v1/keys?cursor=-1", "cursor"),
    ("GET", f"/v1/keys?cursor={2**53}", "cursor"),
    ("GET", "/v1/keys?limit=0", "limit"),
    ("POST", "/v1/counters/k?by=1.5", "by"),
    ("POST", f"/v1/counters/k?at_least={2**63}", "at_least"),
    ("DELETE", "/v1/lists/k", "value"),
])
def test_bad_parameter_is_named_and_changes_nothing(http, method, target, named):
    assert named in http.request(method, target).expect(400).json()["message"]
    http.get("k").expect(404)


def test_pipelined_requests_take_effect_and_are_answered_in_order(http):
    requests = []
    for n in range(300):
        requests += [("PUT", "/v1/keys/k", str(n)), ("GET", "/v1/keys/k"), ("GET", "/health"),
                     ("GET", "/v1/keys"), ("DELETE", "/v1/keys/k")]
    responses = http.pipeline(requests)
    assert [response.status for response in responses] == [201, 200, 200, 200, 204] * 300
    assert [int(response.body) for response in responses[1::5]] == list(range(300))
    assert all(response.json()["keys"] == ["k"] for response in responses[3::5])


def test_chunked_body_is_sent_after_100_continue(http):
    headers = {"Transfer-Encoding": "chunked", "Expect": "100-continue", "Content-Length": None}
    http.send(http.encode("PUT", "/v1/keys/k", headers=headers))
    http.read_response().expect(100)
    http.send(b"2\r\nab\r\n1\r\nc\r\n0\r\n\r\n")
    http.read_response().expect(201)
    assert http.get("k").body == b"abc"


def test_old_client_and_one_that_half_closes_are_answered(shared, http):
    http.send(http.encode("PUT", "/v1/keys/k", b"v") + http.encode("GET", "/v1/keys/k") * 200)
    http.half_close()
    assert [http.read_response().body for _ in range(201)] == [b""] + [b"v"] * 200
    assert http.read_to_end() == b""
    old = shared.http()
    old.send(b"GET /v1/keys/k HTTP/1.0\r\n\r\n")
    assert old.read_to_end().endswith(b"\r\n\r\nv")


@pytest.mark.parametrize("words", [("HSET", "f", "v"), ("SADD", "m"), ("ZADD", 1, "m")])
def test_key_of_a_type_that_only_redis_has_is_listed_and_deleted_but_not_read(http, resp, words):
    assert resp.call(words[0], "other", *words[1:]) == 1
    assert http.request("GET", "/v1/keys").json()["keys"] == ["other"]
    for method, route in ("GET", "keys"), ("GET", "lists"), ("POST", "lists"), ("POST", "counters"):
        http.request(method, f"/v1/{route}/other").expect(409)
    http.delete("other").expect(204)
    assert resp.call("EXISTS", "other") == 0
