"""redis-py, django-redis and Flask-Caching, set up as docs/clients.md shows."""

import flask
import flask_caching
import pytest
import redis
from django.conf import settings
from django.core.cache import CacheHandler

pytestmark = pytest.mark.unsanitized

USERS = {f"user:{number}": {"number": number} for number in range(300)}


def test_redis_py_runs_commands_pipelines_and_transactions(sandbox, server):
    client = sandbox.own(redis.Redis.from_url(server.url()))
    values = {key.encode(): key.encode() + bytes(range(256)) for key in USERS}
    assert client.ping() and client.set("session", "abc", ex=300)
    assert client.set("session", "other", nx=True) is None
    assert client.mset(values)

    def check():
        assert client.mget(values) == list(values.values())
        assert sorted(client.scan_iter("user:*", count=50)) == sorted(values)
        for transaction in (True, False):
            batch = client.pipeline(transaction)
            batch.incrby("visits", 5).rpush("jobs", "a", "b").lpop("jobs").delete("visits", "jobs")
            assert batch.execute() == [5, 2, b"a", 2]

    server.through_a_split(check)
    assert 0 < client.ttl("session") <= 300
    assert client.info()["redis_version"].startswith("7.0")
    with pytest.raises(redis.ResponseError, match="WRONGTYPE"):
        client.lpush("session", "x")


def test_django_redis_sets_many_counts_deletes_by_pattern_and_clears_its_database(server):
    if not settings.configured:
        settings.configure()
    backend = {"BACKEND": "django_redis.cache.RedisCache", "LOCATION": server.url(database=1)}
    cache = CacheHandler({"default": backend})["default"]
    neighbour = server.cluster.resp()
    assert neighbour.call("SET", "in database 0", "kept") == "OK"
    assert cache.add("visits", 0) and not cache.add("visits", 99)
    cache.set_many(USERS, timeout=300)

    def check():
        assert cache.get_many(USERS) == USERS
        before = cache.get("visits")
        assert (cache.incr("visits", 3), cache.decr("visits")) == (before + 3, before + 2)

    server.through_a_split(check)
    assert 0 < cache.ttl("user:7") <= 300 and cache.touch("user:7", 900)
    assert cache.delete_pattern("user:1*") == 111
    assert cache.get("user:100") is None and cache.get("user:200") == {"number": 200}
    cache.clear()
    assert cache.keys("*") == []
    assert neighbour.call("GET", "in database 0") == b"kept"


def test_flask_caching_caches_views_and_functions(server):
    app = flask.Flask(__name__)
    cache = flask_caching.Cache(
        app, config={"CACHE_TYPE": "RedisCache", "CACHE_REDIS_URL": server.url()}
    )
    computed = []

    @app.route("/")
    @cache.cached()
    def page():
        computed.append("page")
        return "hello"

    @cache.memoize()
    def square(number):
        computed.append(number)
        return number * number

    browser = app.test_client()

    def check():
        assert browser.get("/").data == b"hello" and square(7) == 49
        assert computed == ["page", 7]
        assert cache.get_dict(*USERS) == USERS

    with app.app_context():
        cache.set_many(USERS)
        server.through_a_split(check)
        assert (cache.cache.inc("visits", 5), cache.cache.dec("visits")) == (5, 4)
        cache.delete_memoized(square, 7)
        assert square(7) == 49 and computed == ["page", 7, 7]
        assert cache.clear()
    assert server.cluster.resp().call("DBSIZE") == 0
