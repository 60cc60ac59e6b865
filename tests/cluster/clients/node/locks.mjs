// URL=redis://... node locks.mjs
// Contends for a lock and a rate limit, with the usual libraries. Prints what they counted.

import Redis from "ioredis";
import limiters from "rate-limiter-flexible";
import semaphores from "redis-semaphore";

const client = new Redis(process.env.URL);
const times = (count, work) => Promise.allSettled(Array.from({ length: count }, work));

const limiter = new limiters.RateLimiterRedis({ storeClient: client, points: 25, duration: 600 });
const outcomes = await times(100, () => limiter.consume("user"));
const errors = outcomes.filter(({ reason }) => reason instanceof Error);
const admitted = outcomes.filter(({ status }) => status === "fulfilled").length;

const guarded = await times(20, async () => {
  const mutex = new semaphores.Mutex(client, "lock", { retryInterval: 1, acquireTimeout: 60000 });
  await mutex.acquire();
  await client.set("n", Number(await client.get("n")) + 1);
  await mutex.release();
});
errors.push(...guarded.filter(({ reason }) => reason));
const counted = Number(await client.get("n"));
console.log(JSON.stringify({ admitted, counted, errors: errors.map(({ reason }) => `${reason}`) }));
await client.quit();
