"""A client that holds a balancer's memory and moves next to nothing is closed, but only while
others wait for that memory."""

import concurrent.futures
import contextlib
import select
import socket
import time

import pytest

from harness import MIB, key_path, wait_until

LARGE = 15 * MIB
# How long a balancer bears with such a client.
PATIENCE = 2


@pytest.fixture
def cluster(sandbox):
    return sandbox.cluster(nodes=1, copies=1, max_nodes=1, balancers=1)


def begin_upload(cluster, key):
    client = cluster.http()
    client.send(client.encode("PUT", key_path(key), headers={"Content-Length": LARGE}) + b"v")
    return client


def is_closed(client):
    """Without reading what it has been sent."""
    poll = select.poll()
    poll.register(client.socket, select.POLLRDHUP)
    return bool(poll.poll(0))


def test_trickling_uploads_are_closed_for_one_that_waits(cluster):
    tricklers = [begin_upload(cluster, "trickled") for _ in range(20)]  # 300 MiB

    def trickle():
        for client in tricklers:
            with contextlib.suppress(ConnectionError):
                client.send(b"v")

    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        upload = pool.submit(cluster.http().put, "large", b"v" * LARGE)
        wait_until(
            lambda: trickle() or (upload.done() and any(map(is_closed, tricklers))),
            "the upload to end, and a trickler to be closed", timeout=20, interval=0.1,
        )
    assert upload.result().status == 201
    assert cluster.http().get("trickled").status == 404


def test_slow_clients_are_left_alone_while_nobody_waits(cluster):
    value = b"v" * LARGE
    cluster.http().put("large", value).expect(201)
    writer, reader = begin_upload(cluster, "slow"), cluster.http()
    reader.send(reader.encode("GET", key_path("large")))
    time.sleep(1.5 * PATIENCE)
    writer.send(value[1:])
    assert writer.read_response().status == 201
    assert len(reader.read_response().expect(200).body) == LARGE


@pytest.mark.unsanitized
def test_reader_is_served_although_others_never_read(sandbox):
    cluster = sandbox.cluster(nodes=1, copies=1, max_nodes=1, balancers=1, client_memory="64M")
    cluster.http().put("large", b"v" * LARGE).expect(201)
    for _ in range(5):
        hoarder = cluster.http()
        hoarder.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 64 * 1024)
        hoarder.send(hoarder.encode("GET", key_path("large")))
    assert len(cluster.http().get("large").expect(200).body) == LARGE
