"""The password of --read-token-file."""

import pytest

from harness import RespError, build, fetch


@pytest.fixture(scope="module")
def shared(module_sandbox):
    cluster = module_sandbox.cluster(secure=True, with_read_token=True)
    cluster.resp().pipeline([("SET", "text", "1"), ("RPUSH", "list", "a")])
    return cluster


@pytest.fixture(autouse=True)
def nothing_changes(shared):
    yield
    replies = shared.resp().pipeline([
        ("DBSIZE",), ("GET", "text"), ("TTL", "text"), ("LRANGE", "list", 0, -1)])
    assert replies == [2, b"1", -1, [b"a"]]
    for node in shared.nodes():
        page = fetch("GET", node["url"] + "/metrics", bearer=shared.secret).text
        assert "\nringcache_idempotency_bytes 0\n" in page


def test_it_reads_over_http_and_gets_no_fill_token(shared):
    web = shared.http(bearer=shared.read_token)
    for target in "keys/text", "objects/text", "keys", "lists/list", "locate/a", "ring":
        web.request("GET", "/v1/" + target).expect(200)
    web.request("PROPFIND", "/v1/objects/").expect(207)
    for route in "keys", "objects":
        assert "ringcache-fill" not in web.request("GET", f"/v1/{route}/absent?fill=1m").headers
        for method in "PUT", "POST", "DELETE", "MKCOL", "PATCH":
            web.request(method, f"/v1/{route}/text", "2").expect(403)
    for method, target in ("POST", "counters/text"), ("POST", "lists/list"), (
            "DELETE", "lists/list?value=a"):
        assert web.request(method, "/v1/" + target).expect(403).json()["error"] == "read_only"
    web.request("POST", "/internal/ring").expect(401)
    for process in shared.master.url, shared.node("n1")["url"]:
        fetch("GET", process + "/metrics", bearer=shared.read_token).expect(401)


def test_it_can_run_no_command_that_writes(shared):
    client = shared.resp(password=shared.read_token)
    writers = [(row[0].decode(), abs(row[1])) for row in client.call("COMMAND")
               if "write" in row[2] and not row[0].startswith(b"eval")]
    assert len(writers) > 60
    commands = [(name, *["text"] * (arity - 1)) for name, arity in writers]
    for reply in client.pipeline([*commands, ("SCRIPT", "LOAD", "return 1"), ("SCRIPT", "FLUSH")]):
        assert reply.message.startswith("NOPERM")
    replies = client.pipeline([("MULTI",), ("GET", "text"), ("DEL", "text"), ("EXEC",)])
    assert [each.message.split()[0] for each in replies[2:]] == ["NOPERM", "EXECABORT"]
    assert client.pipeline([("MULTI",), ("GET", "text"), ("EXEC",)])[2] == [b"1"]


def test_its_scripts_can_only_read(shared):
    client = shared.resp(password=shared.read_token)
    assert client.call("EVAL", "return redis.call('get', KEYS[1])", 1, "text") == b"1"
    for head in "", "#!lua\n", "#!lua flags=allow-oom\n":
        write = ("EVAL", head + "return redis.call('incr', KEYS[1])", 1, "text")
        assert isinstance(client.call(*write), RespError)
        assert isinstance(client.pipeline([("MULTI",), write, ("EXEC",)])[2][0], RespError)


def test_logging_in_again_changes_the_rights(shared):
    client = shared.resp()
    replies = client.pipeline([
        ("MULTI",), ("AUTH", shared.read_token), ("DEL", "text"), ("EXEC",), ("AUTH", "wrong"),
        ("DEL", "text"), ("HELLO", 2, "AUTH", "default", shared.token), ("DEL", "absent"),
    ])
    assert replies[3][1].message.startswith("NOPERM") and replies[5].message.startswith("NOPERM")
    assert replies[7] == 0


@pytest.mark.parametrize("token, cause", [(None, "needs --token-file"), ("same", "same password")])
def test_one_that_would_protect_nothing_is_refused(sandbox, token, cause):
    flags = ["--token-file", sandbox.file("token", token)] if token else []
    done = sandbox.run([build.program("balancer"), "--master", "http://127.0.0.1:1",
                        "--read-token-file", sandbox.file("read", "same"), *flags], check=False)
    assert done.returncode == 2 and cause in done.stderr
