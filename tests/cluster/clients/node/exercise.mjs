// URL=redis://... node exercise.mjs node-redis|ioredis
// Writes enough keys for a split, and checks them until the key "finish" exists. Prints how often.

import assert from "node:assert/strict";

// The two libraries spell a few calls differently.
const libraries = {
  async "node-redis"(url) {
    const client = (await import("redis")).createClient({ url });
    await client.connect();
    return {
      client,
      setFor: (key, value, seconds) => client.set(key, value, { EX: seconds }),
      getMany: (keys) => client.mGet(keys),
      transact: () => client.multi().incr("rounds").rPush("jobs", "a").lPop("jobs").exec(),
      scan: (pattern) => client.scanIterator({ MATCH: pattern }),
    };
  },
  async ioredis(url) {
    const client = new (await import("ioredis")).default(url);
    const replies = (pairs) => pairs.map(([error, reply]) => error ?? reply);
    return {
      client,
      setFor: (key, value, seconds) => client.set(key, value, "EX", seconds),
      getMany: (keys) => client.mget(keys),
      transact: () => client.multi().incr("rounds").rpush("jobs", "a").lpop("jobs").exec().then(replies),
      scan: (pattern) => client.scanStream({ match: pattern }),
    };
  },
};

const { client, setFor, getMany, transact, scan } = await libraries[process.argv[2]](process.env.URL);
// Both would otherwise hide a broken connection by making a new one.
client.on("error", assert.ifError);
client.on("reconnecting", () => assert.fail("the connection was lost"));

const keys = Array.from({ length: 300 }, (_, number) => `user:${number}`).sort();
const values = keys.map((key) => `${key} ✓`);
await Promise.all(keys.map((key, index) => setFor(key, values[index], 300)));

let rounds = 0;
for (let last = false; !last; ) {
  last = await client.exists("finish");
  assert.deepEqual(await getMany(keys), values);
  assert.deepEqual(await transact(), [++rounds, 1, "a"]);
  const found = [];
  for await (const page of scan("user:*")) found.push(page);
  assert.deepEqual(found.flat().sort(), keys);
}
assert.equal(await client.get("absent"), null);
assert.ok((await client.ttl(keys[0])) > 0);
await client.quit();
console.log(rounds);
