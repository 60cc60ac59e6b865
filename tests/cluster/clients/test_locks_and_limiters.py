"""Libraries that need scripts or WATCH, set up as docs/clients.md shows. Each test also runs on
Debian's redis-server, which shows that its expectations are right."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import limits
import pytest
import redis
from django.conf import settings
from django.core.cache import CacheHandler

pytestmark = pytest.mark.unsanitized

HERE, WORKERS = Path(__file__).parent, 8


@pytest.fixture(scope="module", params=["ringcache", "redis"])
def address(request, module_sandbox):
    if request.param == "redis":
        return module_sandbox.redis()
    cluster = module_sandbox.cluster(vnodes=4, balancers=1, evict="expiring", whole_databases=1)
    return cluster.balancers()[0]["redis"]


@pytest.fixture
def client(address):
    with redis.Redis.from_url(f"redis://{address}") as connected:
        connected.flushall()
        yield connected


def at_once(work, times):
    with ThreadPoolExecutor(WORKERS) as pool:
        return list(pool.map(lambda _: work(), range(times)))


def count_under(lock, read, write):
    """Each increment that the lock does not guard would be lost."""
    def increment():
        with lock():
            before = int(read() or 0)
            time.sleep(0.001)
            write(before + 1)

    at_once(increment, 80)
    return int(read())


def test_django_redis_counts_exactly_keeps_the_expiry_and_locks(address, client):
    if not settings.configured:
        settings.configure()
    backend = {"BACKEND": "django_redis.cache.RedisCache", "LOCATION": f"redis://{address}"}
    cache = CacheHandler({"default": backend})["default"]
    cache.set("visits", 0, timeout=300)
    assert sorted(at_once(lambda: cache.incr("visits"), 400)) == list(range(1, 401))
    assert 0 < cache.ttl("visits") <= 300
    with pytest.raises(ValueError):
        cache.incr("absent")
    assert count_under(lambda: cache.lock("lock", timeout=60, sleep=0.001),
                       lambda: cache.get("n"), lambda n: cache.set("n", n)) == 80


def test_redis_py_locks_and_retries_its_transactions(client):
    assert count_under(lambda: client.lock("lock", timeout=60, sleep=0.001),
                       lambda: client.get("n"), lambda n: client.set("n", n)) == 80
    with client.lock("lock", timeout=10) as held:
        assert held.extend(100) and 100 < client.ttl("lock") <= 110
        with pytest.raises(redis.exceptions.LockNotOwnedError):
            client.lock("lock").do_release(b"another token")

    def transfer(pipe):
        left, right = (int(each or 0) for each in pipe.mget("{bank}a", "{bank}b"))
        pipe.multi()
        pipe.mset({"{bank}a": left - 1, "{bank}b": right + 1})

    at_once(lambda: client.transaction(transfer, "{bank}a", "{bank}b"), 200)
    assert client.mget("{bank}a", "{bank}b") == [b"-200", b"200"]
    double = client.register_script("return 2 * redis.call('get', KEYS[1])")
    assert double(["{bank}b"], client=client.pipeline()).execute() == [400]


@pytest.mark.parametrize("strategy", limits.strategies.STRATEGIES.values())
def test_limits_admits_exactly_its_limit(address, client, strategy):
    storage = limits.storage.storage_from_string(f"redis://{address}/0")
    limiter, rate = strategy(storage), limits.parse("25/hour")
    assert sum(at_once(lambda: limiter.hit(rate, "user"), 100)) == 25
    assert limiter.get_window_stats(rate, "user")[1] == 0 and limiter.hit(rate, "another")


def test_limits_resets_its_keys_in_a_whole_database(address, client):
    storage = limits.storage.storage_from_string(f"redis://{address}/1")
    limiter, rate = limits.strategies.FixedWindowRateLimiter(storage), limits.parse("1/hour")
    assert [limiter.hit(rate, user) for user in "aab"] == [True, False, True]
    assert storage.reset() == 2 and limiter.hit(rate, "a")


def run(sandbox, address, *argv):
    return json.loads(sandbox.run([*argv, *address.split(":")]).stdout)


def test_laravel_locks_limits_and_flushes_tags(sandbox, address, client):
    def laravel(job):
        return run(sandbox, address, "php", HERE / "php/laravel.php", job)

    assert laravel("begin") + sum(at_once(lambda: laravel("contend"), WORKERS)) == 25
    assert laravel("inspect") == {
        "counted": WORKERS * 10, "limited": [True] * 5 + [False] * 7, "added": [True, False],
        "lock": [True, False, False, True, True], "tagged": [None, None, "kept"],
    }


def test_symfony_invalidates_and_deletes_tagged_items(sandbox, address, client):
    assert run(sandbox, address, "php", HERE / "php/symfony.php") == {
        "computed": 300, "after invalidating": 150, "after deleting": 149, "after clearing": 0,
    }


def test_rails_cache_and_rack_attack_count_exactly(sandbox, address, client):
    assert run(sandbox, address, "ruby", HERE / "ruby/rails.rb") == {
        "fetched": [1, 1], "read": 300, "after deleting": 189, "admitted": 25, "watched": 100,
    }
