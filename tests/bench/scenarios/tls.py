"""What TLS costs."""

import contextlib
import socket

import load
import services
from harness import Authority, SmallClient, assert_no_failure, resident_bytes, speaking_tls
from scenarios.memory import steady_resident, used_resp_connection
from scenarios.throughput import compare, filled

IDLE_CONNECTIONS = 3000
STORM_CLIENTS = 800


def idle(report, sandbox, flags):
    ours = services.ringcache(sandbox, **flags)
    balancer = ours.cluster.balancers()[0]["pid"]
    before = resident_bytes(balancer)
    with contextlib.ExitStack() as connections:
        for _ in range(IDLE_CONNECTIONS):
            connections.enter_context(used_resp_connection(ours))
        each = (steady_resident(balancer) - before) / IDLE_CONNECTIONS
    report.figure("An idle TLS connection", [each], "bytes", at_most=24_000)


def storm(session, report, hello, ours):
    """To repeat one greeting costs a client nothing, and the server its dearest step."""
    where, answered = ("127.0.0.1", int(services.port_of(ours.redis))), 0
    with SmallClient(ours.cluster) as small:
        began = load.now()
        while load.now() - began < session.seconds:
            with contextlib.ExitStack() as stack:
                clients = [stack.enter_context(socket.create_connection(where))
                           for _ in range(STORM_CLIENTS)]
                for client in clients:
                    client.sendall(hello)
                answered += sum(len(client.recv(1)) for client in clients)
        rate = answered / (load.now() - began)
    assert_no_failure(ours.cluster)
    report.figure(f"Handshakes begun, {STORM_CLIENTS} at a time", [rate], "a second")
    report.figure("The longest wait of another client meanwhile", [small.longest_wait * 1000], "ms",
                  at_most=250)


def costs(session, report):
    """pipelined RESP against one Redis with TLS, an idle connection, and a storm of handshakes"""
    with session.sandbox() as sandbox:
        authority = Authority(sandbox)
        flags = authority.issue("host")
        with speaking_tls(authority.context()):
            ours, redis = filled(services.ringcache(sandbox, **flags),
                                 services.redis(sandbox, tls=flags))
            for command in "GET", "SET":
                compare(session, report, f"RESP {command} over TLS, pipeline 16", [ours, redis],
                        lambda to: load.redis_benchmark(sandbox, to, command, 16, session.seconds),
                        {redis.name: {"rate": {"at_least": 1.0}}}, charted=False)
            storm(session, report, authority.client_hello(), ours)
            idle(report, sandbox, flags)
