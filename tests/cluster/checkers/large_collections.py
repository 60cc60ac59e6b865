"""Clients of collections that are too large for one slice of a snapshot."""

import itertools

MEMBERS = 2000


class OwnCollections:
    """One client's hash, set, sorted set and list, and the reply that each command must get."""

    def __init__(self, tag):
        self.keys = {kind: f"{{{tag}}}{kind}" for kind in ("hash", "set", "zset", "list", "spare")}
        self.counts = dict.fromkeys(range(MEMBERS), 0)
        self.scores = dict(self.counts)
        self.members = set(self.counts)
        self.elements = list(self.counts)

    def fill(self):
        keys, everyone = self.keys, range(MEMBERS)
        return [(words, MEMBERS) for words in [
            ("HSET", keys["hash"], *itertools.chain(*((n, 0) for n in everyone))),
            ("ZADD", keys["zset"], *itertools.chain(*((0, n) for n in everyone))),
            ("SADD", keys["set"], *everyone), ("RPUSH", keys["list"], *everyone),
        ]]

    def draw(self, rng):
        """Returns commands, each with its reply."""
        keys, n = self.keys, rng.randrange(MEMBERS)
        self.counts[n] += 1
        self.scores[n] += 2
        self.members ^= {n}
        self.elements.append(self.elements.pop(0))
        plan = [
            (("HINCRBY", keys["hash"], n, 1), self.counts[n]),
            (("ZINCRBY", keys["zset"], 2, n), b"%d" % self.scores[n]),
            (("SADD" if n in self.members else "SREM", keys["set"], n), 1),
            (("LMOVE", keys["list"], keys["list"], "LEFT", "RIGHT"), b"%d" % self.elements[-1]),
            (("LINDEX", keys["list"], n), b"%d" % self.elements[n]),
            (("SCARD", keys["set"]), len(self.members)),
        ]
        if rng.randrange(20) == 0:
            moved = keys[rng.choice(["hash", "set", "zset", "list"])]
            plan += [(("RENAME", moved, keys["spare"]), "OK"), (("COPY", keys["spare"], moved), 1)]
        return plan


class LargeCollections:
    """After a failure a client knows no more what its keys hold, and deletes them for others."""

    clients = 1

    def __init__(self):
        self.own = None
        self.checked = 0
        self._serial = itertools.count()
        self._abandoned = []

    def step(self, session):
        if self.own:
            plan = sum((self.own.draw(session.random) for _ in range(3)), [])
        else:
            session.pipeline([("DEL", key) for key in self._abandoned])
            self.own = OwnCollections(f"collections-{next(self._serial)}")
            plan = self.own.fill()
        outcomes = session.pipeline([command for command, _ in plan])
        for (command, expected), (reply, failure, _) in zip(plan, outcomes):
            if failure:
                self._abandoned, self.own = list(self.own.keys.values()), None
                return
            assert reply == expected, command[:4]
            self.checked += 1

    def verify(self, session):
        assert self.checked
        if not self.own:
            return
        keys = self.own.keys

        def numbers(*words):
            return list(map(int, session.resp(*words)[0]))

        def pairs(*words):
            flat = numbers(*words)
            return dict(zip(flat[::2], flat[1::2]))

        assert pairs("HGETALL", keys["hash"]) == self.own.counts
        assert pairs("ZRANGE", keys["zset"], 0, -1, "WITHSCORES") == self.own.scores
        assert set(numbers("SMEMBERS", keys["set"])) == self.own.members
        assert numbers("LRANGE", keys["list"], 0, -1) == self.own.elements
