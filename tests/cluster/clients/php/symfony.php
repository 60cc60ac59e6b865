<?php
// php symfony.php HOST PORT: Symfony's tag-aware adapter. Prints how many items it has at each step.

require 'Symfony/Component/Cache/autoload.php';

use Symfony\Component\Cache\Adapter\{RedisAdapter, RedisTagAwareAdapter};

[, $host, $port] = $argv;
$cache = new RedisTagAwareAdapter(RedisAdapter::createConnection("redis://$host:$port"), 'app');
$keys = array_map(fn ($number) => "item$number", range(0, 299));
$hits = fn () => count(array_filter([...$cache->getItems($keys)], fn ($item) => $item->isHit()));

$seen = ['computed' => 0];
foreach ([...$keys, ...$keys] as $number => $key) {
    $cache->get($key, function ($item) use ($number, &$seen) {
        $item->tag(['all', $number % 2 ? 'odd' : 'even']);
        return ++$seen['computed'];
    }, 0);
}
$seen['after invalidating'] = $cache->invalidateTags(['odd']) ? $hits() : 'failed';
$seen['after deleting'] = $cache->deleteItem('item0') ? $hits() : 'failed';
$seen['after clearing'] = $cache->clear() ? $hits() : 'failed';
echo json_encode($seen);
