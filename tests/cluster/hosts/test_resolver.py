"""Names that only the C library can resolve, and names on which it hangs. The tests run in a
network namespace, so that no question can reach a real name server."""

import signal

import pytest

from harness import wait_until

pytestmark = pytest.mark.unsanitized  # ASan wants to be preloaded first

# Stands in for an NSS module. It notes each look-up, and hangs if the file "stuck" exists.
RESOLVER = r"""
#define _GNU_SOURCE
#include <dlfcn.h>
#include <netdb.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

int getaddrinfo(const char *name, const char *port, const struct addrinfo *hints,
                struct addrinfo **found) {
    __typeof__(getaddrinfo) *next = dlsym(RTLD_NEXT, "getaddrinfo");
    if (!name || strcmp(name, "nss.test") != 0 || (hints && hints->ai_flags & AI_NUMERICHOST))
        return next(name, port, hints, found);
    FILE *notes = fopen(FOLDER "/look-ups", "ae");
    fprintf(notes, "%d\n", getpid());
    fclose(notes);
    while (access(FOLDER "/stuck", F_OK) == 0)
        usleep(10000);
    return next("127.0.0.1", port, hints, found);
}
"""


@pytest.fixture(autouse=True)
def resolver(sandbox, network):
    library = sandbox.directory / "resolver.so"
    sandbox.run(["cc", "-shared", "-fPIC", f'-DFOLDER="{sandbox.directory}"', "-o", library,
                 "-x", "c", "-", "-ldl"], input=RESOLVER)
    sandbox.environment["LD_PRELOAD"] = str(library)


def test_links_find_a_name_that_only_the_c_library_knows(sandbox):
    cluster = sandbox.cluster(advertise="nss.test", balancers=0, request_timeout="3s")
    assert all("//nss.test:" in node["url"] for node in cluster.nodes())
    cluster.start_balancer()
    cluster.wait_serving()
    cluster.http().put("colour", b"red").expect(201)


def test_stuck_look_up_is_shared_and_holds_up_neither_answers_nor_the_exit(sandbox):
    cluster = sandbox.cluster(advertise="nss.test", balancers=0, request_timeout="100ms")
    sandbox.file("stuck", "")
    balancer = cluster.start_balancer()
    client = cluster.http()
    wait_until(lambda: client.request("GET", "/ready").status == 200)
    assert {client.get(f"key{number}").status for number in range(10)} == {503}
    assert (sandbox.directory / "look-ups").read_text().split().count(str(balancer.pid)) == 1
    assert balancer.stop(signal.SIGTERM) == 0


def test_master_on_a_name_adds_a_balancer_without_a_look_up_on_its_loop(sandbox):
    port = sandbox.port()
    cluster = sandbox.cluster(wait=False, listen=f"nss.test:{port}", advertise="127.0.0.1",
                              spawn="none", balancers=0, balancer_port=sandbox.port())
    cluster.master.url = f"http://127.0.0.1:{port}"
    cluster.wait_for(bool, "the master")
    before = (sandbox.directory / "look-ups").read_text().split()
    cluster.admin("POST", "/v1/balancers").expect(202)
    cluster.wait_for(lambda view: view["balancers"], "the balancer")
    after = (sandbox.directory / "look-ups").read_text().split()
    assert str(cluster.master.pid) not in after[len(before):]
