<?php
// php laravel.php begin|contend|inspect HOST PORT: Laravel's cache on phpredis. Prints what it saw.

require 'Illuminate/Cache/autoload.php';
require 'Illuminate/Redis/autoload.php';

use Illuminate\Cache\{RateLimiter, RedisStore, Repository};
use Illuminate\Redis\RedisManager;

[, $job, $host, $port] = $argv;
$redis = new RedisManager(null, 'phpredis', ['default' => ['host' => $host, 'port' => $port]]);
$cache = new Repository(new RedisStore($redis, 'app'));
$limiter = new RateLimiter($cache);

// A window's first hit must come alone. If it loses the race to add the counter but wins the one to
// raise it, RateLimiter::hit() stores a 1 over all that was counted meanwhile, on any server.
if ($job === 'begin') {
    exit(json_encode($limiter->hit('shared', 600)));
}

// Several processes do this at once.
if ($job === 'contend') {
    $admitted = 0;
    for ($i = 0; $i < 10; $i++) {
        $admitted += $limiter->hit('shared', 600) <= 25;
        $lock = $cache->lock('lock', 60)->betweenBlockedAttemptsSleepFor(1);
        $lock->block(30, fn () => $cache->put('count', $cache->get('count', 0) + 1, 600));
    }
    exit(json_encode($admitted));
}

[$mine, $theirs] = [$cache->lock('other', 60), $cache->lock('other', 60)];
$cache->tags(['people', 'authors'])->put('a', 'gone', 600);
$cache->tags(['people'])->forever('b', 'gone');
$cache->tags(['places'])->put('c', 'kept', 600);
$cache->tags('people')->flush();
echo json_encode([
    'counted' => (int) $cache->get('count'),
    'limited' => array_map(fn () => $limiter->attempt('user', 5, fn () => true), range(1, 12)),
    'added' => [$cache->add('new', 1, 600), $cache->add('new', 2, 600)],
    'lock' => [$mine->get(), $theirs->get(), $theirs->release(), $mine->release(), $theirs->get()],
    'tagged' => [
        $cache->tags(['people', 'authors'])->get('a'),
        $cache->tags(['people'])->get('b'),
        $cache->tags(['places'])->get('c'),
    ],
]);
