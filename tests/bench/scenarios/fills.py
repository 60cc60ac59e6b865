"""How soon a crowd that waits for a fill gets its value."""

import select
import time

import services

CLIENTS = 1000


def stampede(session, report):
    """the time from a fill's PUT until 1,000 waiting clients on two balancers have its value"""
    times = []
    with session.sandbox() as sandbox:
        cluster = services.ringcache(sandbox, balancers=2, copies=2).cluster
        holder = cluster.http()
        crowd = [cluster.http(number % 2) for number in range(CLIENTS)]
        for number in range(5 * session.rounds):
            target = f"/v1/keys/page{number}?fill="
            token = holder.request("GET", target + "1m").expect(404).headers["ringcache-fill"]
            with select.epoll() as answers:
                for client in crowd:
                    client.send(client.encode("GET", target + "1m"))
                    answers.register(client.socket, select.EPOLLIN | select.EPOLLONESHOT)
                assert not answers.poll(0.3), "a client did not wait"
                began, answered = time.monotonic(), 0
                holder.request("PUT", target + token, "value").expect(201)
                while answered < CLIENTS:
                    answered += len(answers.poll(10))
                times.append((time.monotonic() - began) * 1000)
            assert {client.read_response().body for client in crowd} == {b"value"}
    report.figure("Until the last has it", times, "ms", at_most=20)
