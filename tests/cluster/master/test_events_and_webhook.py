"""Events reach the API, live streams, the log and a webhook, whatever those readers do."""

import base64
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from checkers import load, make_items
from harness import HttpClient, kill, wait_until

STREAM = {"Accept": "text/event-stream"}


class Receiver(ThreadingHTTPServer):
    """A webhook that notes each request, and answers with what `status` says of it."""

    def __init__(self, sandbox, status):
        super().__init__(("127.0.0.1", sandbox.port()), self.Handler)
        self.status, self.requests = status, []
        self.url = f"http://hook:hunter2@127.0.0.1:{self.server_port}/private-path"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        sandbox.own(self)

    def ids(self):
        return [event["id"] for _, event in self.requests]

    def close(self):
        self.shutdown()
        self.server_close()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            event = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            self.server.requests.append((self.headers, event))
            status = self.server.status(self.server.ids().count(event["id"]))
            if status:
                self.wfile.write(b"HTTP/1.0 %d \r\n\r\n" % status)


def open_stream(cluster, target="/v1/events", headers=None):
    """Yields the events, having checked each message's id."""
    client = cluster.sandbox.own(HttpClient(cluster.master.url))
    client.send(client.encode("GET", target, b"", {**STREAM, **(headers or {})}))
    head = client.read_head().expect(200)
    assert head.headers["content-type"].startswith("text/event-stream")

    def events():
        text = ""
        for chunk in iter(client.read_chunk, b""):
            *messages, text = (text + chunk.decode()).split("\n\n")
            for message in messages:
                fields = dict(line.split(": ", 1) for line in message.split("\n") if line[0] != ":")
                if fields:
                    event = json.loads(fields["data"])
                    assert fields["id"] == str(event["id"])
                    yield event

    return events()


def test_split_is_told_alike_in_the_list_the_stream_and_the_log(sandbox):
    cluster = sandbox.cluster(nodes=1, copies=1, max_items=10)
    since = cluster.events()[-1]["id"]
    stream = open_stream(cluster, f"/v1/events?since={since}")
    load(cluster, make_items(10))
    cluster.wait_settled(lambda view: len(view["virtual_nodes"]) == 2)

    events = cluster.admin("GET", f"/v1/events?since={since}").json()["events"]
    types = [event["type"] for event in events]
    assert types == ["overload", "node_joined", "move_started", "move_finished"]
    assert (events[-1]["from"], events[-1]["to"], events[-1]["items"]) == ("n1", "n2", 5)
    assert {"bytes", "duration_ms", "pause_ms"} <= events[-1].keys()
    assert [next(stream) for _ in events] == events
    assert all(event["message"] in cluster.master.log() for event in events)

    resumed = open_stream(cluster, "/v1/events?since=0", {"Last-Event-ID": events[1]["id"]})
    assert next(resumed) == events[2]


def test_streams_are_limited_and_a_closed_one_makes_room(sandbox):
    cluster = sandbox.cluster(nodes=1, balancers=0)

    def try_stream():
        client = sandbox.own(HttpClient(cluster.master.url))
        client.send(client.encode("GET", "/v1/events", b"", STREAM))
        return client, client.read_head().status

    streams = [try_stream() for _ in range(129)]
    assert [status for _, status in streams] == [200] * 128 + [503]
    streams[0][0].close()
    wait_until(lambda: try_stream()[1] == 200, "room for a stream")


def test_webhook_gets_every_event_in_order_after_a_retry_and_no_secret(sandbox):
    hook = Receiver(sandbox, lambda attempt: 204 if attempt > 1 else 503)
    cluster = sandbox.cluster(balancers=0, secure=True, webhook=hook.url, log_level="debug")
    events = cluster.events()
    wait_until(lambda: len(hook.requests) == 2 * len(events), "the deliveries")
    assert [event for _, event in hook.requests[1::2]] == events
    for headers, _ in hook.requests:
        assert headers["Authorization"] == "Basic " + base64.b64encode(b"hook:hunter2").decode()
        assert headers["Content-Type"] == "application/json"
        assert cluster.secret not in str(headers)


def test_webhook_that_keeps_failing_is_given_up_on_without_logging_its_url(sandbox):
    hook = Receiver(sandbox, lambda attempt: 500)
    cluster = sandbox.cluster(balancers=0, webhook=hook.url)
    wait_until(lambda: 2 in hook.ids(), "the second event")
    assert hook.ids()[:5] == [1, 1, 1, 1, 2]
    assert "ringcache_webhook_dropped_total 1\n" in cluster.admin("GET", "/metrics").text
    log = cluster.master.log()
    assert "webhook" in log and "hunter2" not in log and "private-path" not in log


def test_webhook_that_hangs_holds_up_neither_a_failover_nor_a_stop(sandbox):
    released = threading.Event()
    hook = Receiver(sandbox, lambda attempt: released.wait() and None)
    try:
        cluster = sandbox.cluster(balancers=0, webhook=hook.url)
        wait_until(lambda: hook.requests, "the first event")
        kill(cluster.nodes()[0]["pid"])
        wait_until(lambda: cluster.events("failover"), "the failover")
        assert cluster.master.stop() == 0
        assert set(hook.ids()) == {1}
    finally:
        released.set()
