"""Each client's test runs with and without a password, on a cluster that splits under it."""

import pytest


class Server:
    """One balancer's Redis port, in front of a single node that splits at 100 keys."""

    def __init__(self, cluster):
        self.cluster = cluster
        self.password = cluster.token
        self.address = cluster.balancers()[0]["redis"]
        self.host, self.port = self.address.split(":")

    def url(self, database=0):
        login = f":{self.password}@" if self.password else ""
        return f"redis://{login}{self.address}/{database}"

    def through_a_split(self, check):
        """Calls check() over and over until the cluster has split and settled, then once more."""
        def has_split(view):
            check()
            return view["settled"] and len(view["virtual_nodes"]) > 1

        self.cluster.wait_for(has_split, "a split")
        assert self.cluster.events("move_finished")


@pytest.fixture(params=["open", "password"])
def server(request, sandbox):
    secure = request.param == "password"
    return Server(sandbox.cluster(nodes=1, max_nodes=3, max_items=100, secure=secure))
