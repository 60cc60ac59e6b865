// The dashboard: polls /v1/cluster and /v1/hot-keys, follows /v1/events, and sends the operator's
// requests.
// Whatever comes from the cluster or the user enters the page through fill(), as text.

import { RingDrawing, colour, firstPosition, progressOf } from "./ring.js";

const POLL_MS = { settled: 1000, changing: 250 };
const TIMEOUT_MS = 4000;
const RATE_WINDOW_MS = 5000;
const CONFIRM_MS = 5000;
const NOTICE_MS = 4000;
const EVENTS_SHOWN = 200;
const HOT_KEYS_SHOWN = 10;
const ROOMY_NODES = 8;

const TONES = {
  warning: [
    "draining", "node_failed", "unsplittable", "move_failed", "failover", "at_capacity",
    "spawn_failed", "copy_dropped", "clock_skew", "hot_key",
  ],
  danger: ["dead", "unreachable", "node_unreachable", "data_lost", "state_store_failed"],
};

// The button of a node in each state. One with a `confirm` text needs a second press.
const enlist = { label: "Put to work", send: (id) => ["POST", "v1/nodes", { id }] };
const remove = (id) => ["DELETE", `v1/nodes/${id}`];
const drain = { label: "Drain", confirm: "Confirm drain", send: remove };
const NODE_ACTIONS = {
  active: drain,
  unreachable: drain,
  dead: { label: "Give up", confirm: "Confirm give up", send: remove },
  standby: enlist,
  drained: enlist,
};

const $ = (id) => document.getElementById(id);
const drawing = new RingDrawing($("ring"), select);
const state = {
  view: undefined, // the latest /v1/cluster
  hotKeys: [], // the latest /v1/hot-keys
  history: [], // each node's request count, at the polls of the last RATE_WINDOW_MS
  selected: undefined, // a position; the selection is whichever virtual node owns it
  located: undefined, // the position of the key in the box
  confirming: undefined, // {id, action, timer}
  events: undefined, // the open EventSource
  wake: () => {}, // cuts the wait for the next poll short
  noticeTimer: undefined,
};

// --- Text ---

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 }).format;
const threeDigits = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 }).format;
const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
const words = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
const sum = (list, field) => list.reduce((total, entry) => total + entry[field], 0);
const toneOf = (name) => Object.keys(TONES).find((tone) => TONES[tone].includes(name)) ?? "";
const hitRatio = (hits, misses) =>
  hits + misses > 0 ? `${((100 * hits) / (hits + misses)).toFixed(1)}%` : "–";

function size(bytes) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  for (; bytes >= 1000 && units.length > 1; units.shift()) bytes /= 1024;
  return `${threeDigits(bytes)} ${units[0]}`;
}

function holders({ primary, followers }) {
  if (followers.length === 0) return `${primary}, with no copy`;
  return `${primary}, copied to ${followers.join(", ")}`;
}

// One that is no text, or has characters that would hide or reorder others, stays encoded.
function keyText({ key, truncated }) {
  let text = key;
  try {
    text = decodeURIComponent(key);
  } catch {
    // It is not UTF-8.
  }
  return (/\p{C}/u.test(text) ? key : text || "(empty)") + (truncated ? "…" : "");
}

function rates({ reads_per_second: reads, writes_per_second: writes }) {
  return `${counted(reads, "read")}, ${counted(writes, "write")}`;
}

// --- The page ---

// Rewriting equal text would drop the user's selection, and make a screen reader repeat it.
function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

function fill(parent, texts) {
  for (const [field, text] of Object.entries(texts))
    setText(parent.querySelector(`[data-field="${field}"]`), text);
}

function instantiate(template) {
  return $(template).content.firstElementChild.cloneNode(true);
}

// Keeps each entry's element from one poll to the next, so that focus and hover survive.
function showList(parent, template, entries, keyOf, show) {
  const wanted = new Set(entries.map(keyOf));
  for (const child of [...parent.children]) if (!wanted.has(child.dataset.key)) child.remove();
  const existing = new Map([...parent.children].map((child) => [child.dataset.key, child]));
  let place = parent.firstElementChild;
  for (const entry of entries) {
    const element = existing.get(keyOf(entry)) ?? instantiate(template);
    element.dataset.key = keyOf(entry);
    if (element === place) place = place.nextElementSibling;
    else parent.insertBefore(element, place);
    show(element, entry);
  }
}

function showBar(parent, fraction, label) {
  const bar = parent.querySelector("progress");
  bar.value = fraction;
  bar.setAttribute("aria-label", label);
}

function showBadge(badge, text, tone) {
  setText(badge, text);
  badge.dataset.tone = tone;
}

function showState(parent, member) {
  const text = member.state === "active" ? "" : member.state;
  showBadge(parent.querySelector(".badge"), text, toneOf(member.state));
}

// A refusal stays until it is dismissed, or the next action replaces it.
function showNotice(text, refused) {
  clearTimeout(state.noticeTimer);
  $("notice").hidden = false;
  $("notice").dataset.tone = refused ? "danger" : "";
  $("notice").firstElementChild.textContent = text;
  if (!refused) state.noticeTimer = setTimeout(() => ($("notice").hidden = true), NOTICE_MS);
}

// --- The cluster ---

function remember({ nodes }) {
  const time = performance.now();
  state.history.push({ time, requests: new Map(nodes.map((node) => [node.id, node.requests])) });
  while (state.history.length > 2 && time - state.history[0].time > RATE_WINDOW_MS)
    state.history.shift();
}

function requestRate({ id, requests }) {
  const then = state.history.find((poll) => poll.requests.has(id));
  const seconds = (state.history.at(-1).time - then.time) / 1000;
  return seconds > 0 ? Math.max(requests - then.requests.get(id), 0) / seconds : 0;
}

function showTotals({ nodes, virtual_nodes: vnodes }) {
  const working = nodes.filter((node) => ["active", "draining"].includes(node.state));
  fill($("totals"), {
    keys: whole(sum(vnodes, "items")),
    used: size(sum(working, "memory_used")),
    limit: `of ${size(sum(working, "memory_limit"))}`,
    rate: whole(nodes.reduce((total, node) => total + requestRate(node), 0)),
    ratio: hitRatio(sum(nodes, "hits"), sum(nodes, "misses")),
    evictions: whole(sum(nodes, "evictions")),
  });
}

function showNode(row, node) {
  const action = NODE_ACTIONS[node.state];
  const confirming = state.confirming?.id === node.id && state.confirming.action === action;
  const label = confirming ? action.confirm : action?.label ?? "";
  colour(row, node.id);
  fill(row, {
    id: node.id,
    address: node.url.replace(/^https?:\/\//, ""),
    memory: `${size(node.memory_used)} of ${size(node.memory_limit)}`,
    items: whole(node.items),
    rate: whole(requestRate(node)),
    busy: `${node.busy_percent}%`,
    ratio: hitRatio(node.hits, node.misses),
    action: label,
  });
  showState(row, node);
  showBar(row, node.memory_used / node.memory_limit || 0, `Memory of ${node.id}`);
  const button = row.querySelector("button");
  button.setAttribute("aria-label", `${label} ${node.id}`);
  button.classList.toggle("confirming", confirming);
  button.onclick = ({ detail: clicks }) => {
    // A double click is no second thought.
    if (clicks <= 1) pressNodeButton(node.id, action, confirming);
  };
  button.onfocus = () => button.matches(":focus-visible") && drawing.highlight(node.id);
  row.onpointerenter = () => drawing.highlight(node.id);
  row.onpointerleave = button.onblur = () => drawing.highlight();
  row.firstElementChild.title = `${node.url}, process ${node.pid}`;
}

// Those that are down come first, since a long list scrolls.
function showNodes({ nodes }) {
  const isDown = (node) => ["dead", "unreachable"].includes(node.state);
  const ordered = [...nodes].sort((a, b) => isDown(b) - isDown(a));
  const counts = new Map();
  for (const node of ordered) counts.set(node.state, (counts.get(node.state) ?? 0) + 1);
  const summary = [...counts].map(([name, count]) => `${count} ${name}`).join(", ");
  setText($("node-states"), summary || "none yet");
  $("nodes-card").classList.toggle("dense", nodes.length > ROOMY_NODES);
  showList($("nodes"), "node-template", ordered, (node) => node.id, showNode);
}

function showMove(item, move) {
  const counts = `${whole(move.items_done)} of ${counted(move.items_total, "item")}`;
  colour(item, move.to ?? move.from);
  fill(item, { route: `${move.from} → ${move.to}`, phase: `${words(move.phase)}, ${counts}` });
  showBar(item, progressOf(move), `Move from ${move.from} to ${move.to}`);
}

function showHotKey(item, hot) {
  const leased = Math.round((100 * hot.leased_reads_per_second) / hot.reads_per_second);
  const place = [hot.node, hot.database && `database ${hot.database}`, leased && `${leased}% leased`];
  fill(item, { key: keyText(hot), place: place.filter(Boolean).join(" · "), rates: rates(hot) });
}

function showBalancer(item, balancer) {
  const redis = balancer.redis ? `  redis://${balancer.redis}` : "";
  fill(item, { id: balancer.id, addresses: balancer.url + redis });
  showState(item, balancer);
}

// Until the user chooses one, the selection is the virtual node that most deserves a split.
function selectedIndex() {
  const vnodes = state.view.virtual_nodes;
  if (state.selected === undefined)
    return vnodes.reduce((best, { items }, index) => (items > vnodes[best].items ? index : best), 0);
  return vnodes.findIndex((vnode) => vnode.position >= state.selected);
}

function showRing(view) {
  const index = selectedIndex();
  const vnode = view.virtual_nodes[index];
  drawing.draw(view, vnode?.position, state.located);
  $("selection").hidden = !vnode;
  if (!vnode) return;
  fill($("selection"), {
    holders: holders(vnode),
    load: [
      counted(vnode.items, "key"), size(vnode.bytes), `${whole(vnode.requests_per_second)} requests/s`,
    ].join(", "),
    span: `positions ${firstPosition(view.virtual_nodes, index)} to ${vnode.position}`,
  });
}

function show() {
  const view = state.view;
  if (!view) return;
  showTotals(view);
  showRing(view);
  showNodes(view);
  const nameOf = ({ database, key }) => `${database} ${key}`;
  showList($("hot-keys"), "hot-key-template", state.hotKeys, nameOf, showHotKey);
  showList($("moves"), "move-template", view.moves, (move) => String(move.position), showMove);
  showList($("balancers"), "balancer-template", view.balancers, ({ id }) => id, showBalancer);
}

function select(position) {
  state.selected = position;
  show();
}

function selectNeighbour(step) {
  const vnodes = state.view.virtual_nodes;
  select(vnodes.at((selectedIndex() + step) % vnodes.length).position);
}

// --- Events ---

function describe(event) {
  const route = [event.from, event.to].filter(Boolean).join(" → ");
  return [
    event.node ?? event.leader,
    "key" in event && `${keyText(event)} · ${rates(event)} a second`,
    route && !event.from ? `to ${route}` : route,
    !event.node && !route && "position" in event && `position ${event.position}`,
    "items" in event && `${counted(event.items, "item")}, ${size(event.bytes)}`,
    "duration_ms" in event && `took ${whole(event.duration_ms)} ms`,
    "pause_ms" in event && `paused ${whole(event.pause_ms)} ms`,
    event.reason,
  ].filter(Boolean).join(" · ");
}

function showEvent(event) {
  const item = instantiate("event-template");
  const time = new Date(event.time);
  const details = describe(event);
  fill(item, { time: time.toLocaleTimeString("en-GB"), type: words(event.type), details });
  item.firstElementChild.dateTime = event.time;
  item.title = `${time.toLocaleString()}\n${event.message}`;
  item.dataset.tone = toneOf(event.type);
  $("events").prepend(item);
  $("events").children[EVENTS_SHOWN]?.remove();
}

function stopEvents() {
  state.events?.close();
  state.events = undefined;
}

// Each stream replays the log from its start, since the master may be a new one by now.
function followEvents() {
  state.events = new EventSource(addressOf("v1/events"));
  state.events.onopen = () => $("events").replaceChildren();
  state.events.onerror = stopEvents;
  state.events.onmessage = ({ data }) => {
    showEvent(JSON.parse(data));
    if (state.view.settled) state.wake();
  };
}

// --- The master ---

// fetch() refuses a URL with a password in it, and a relative one would inherit the page's.
function addressOf(path) {
  return new URL(path, location.origin + location.pathname);
}

// Returns the answer's JSON, or throws an Error whose message is fit to show.
async function ask(method, path, body) {
  const response = await fetch(addressOf(path), {
    method,
    body: body && JSON.stringify(body),
    cache: "no-store",
    redirect: "manual",
    signal: AbortSignal.timeout(TIMEOUT_MS),
  }).catch(() => {
    throw new Error("no answer came");
  });
  if (response.type === "opaqueredirect")
    throw new Error("another master leads now; reload to go there");
  if (response.status === 401) throw new Error("the master wants its secret; reload to give it");
  if (response.ok) return response.json();
  const refusal = await response.json().catch(() => ({}));
  throw new Error(refusal.message ?? `the answer was ${response.status}`);
}

async function askMaster(title, request) {
  try {
    await ask(...request);
    showNotice(`${title}: under way.`, false);
  } catch (error) {
    showNotice(`${title} failed: ${error.message}.`, true);
  }
  state.wake();
}

function stopConfirming() {
  clearTimeout(state.confirming?.timer);
  state.confirming = undefined;
  show();
}

function pressNodeButton(id, action, confirmed) {
  stopConfirming();
  if (action.confirm && !confirmed)
    state.confirming = { id, action, timer: setTimeout(stopConfirming, CONFIRM_MS) };
  else askMaster(`${action.label} ${id}`, action.send(id));
  show();
}

async function locate() {
  const key = $("key").value;
  let answer = "";
  let place;
  if (key === "." || key === "..") {
    answer = "cannot be put in a URL by a browser; ask /v1/locate with curl --path-as-is.";
  } else if (key) {
    try {
      place = await ask("GET", `v1/locate/${encodeURIComponent(key)}`);
      answer = `is at position ${place.position}, on ${holders(place)}.`;
    } catch (error) {
      answer = `could not be located: ${error.message}.`;
    }
  }
  if (key !== $("key").value) return;
  fill($("location"), { key, answer });
  state.located = place?.position;
}

async function locateAndSelect() {
  await locate();
  select(state.located ?? state.selected);
}

function showContact(error) {
  const kept = state.view ? " What you see is its last report." : "";
  document.body.classList.toggle("lost", Boolean(error));
  for (const button of document.querySelectorAll("header button, main button"))
    button.disabled = Boolean(error);
  $("lost").hidden = !error;
  if (error) {
    setText($("lost"), `Lost contact with the master: ${error.message}.${kept} Still trying.`);
    showBadge($("status"), "Disconnected", "danger");
  } else if (state.view.settled) {
    showBadge($("status"), "Settled", "good");
  } else {
    showBadge($("status"), "Changing", "warning");
  }
}

async function poll() {
  let view;
  try {
    view = await ask("GET", "v1/cluster");
    state.hotKeys = (await ask("GET", "v1/hot-keys")).keys.slice(0, HOT_KEYS_SHOWN);
  } catch (error) {
    stopEvents();
    showContact(error);
    return POLL_MS.settled;
  }
  if (view.version !== state.view?.version && $("key").value) locate();
  state.view = view;
  remember(view);
  show();
  showContact();
  if (!state.events && !document.hidden) followEvents();
  return view.settled ? POLL_MS.settled : POLL_MS.changing;
}

$("add-node").onclick = () => askMaster("Add node", ["POST", "v1/nodes"]);
$("previous").onclick = () => selectNeighbour(-1);
$("next").onclick = () => selectNeighbour(1);
$("split").onclick = () => {
  const { position } = state.view.virtual_nodes[selectedIndex()];
  askMaster("Split", ["POST", `v1/virtual-nodes/${position}/split`]);
};
$("key").oninput = locateAndSelect;
$("locate").onsubmit = (event) => {
  event.preventDefault();
  locateAndSelect();
};
$("notice").lastElementChild.onclick = () => ($("notice").hidden = true);
document.addEventListener("keydown", ({ key }) => key === "Escape" && stopConfirming());
// A browser opens only six connections to one host, so tabs in the background give theirs up.
document.onvisibilitychange = () => (document.hidden ? stopEvents() : state.wake());

for (;;) {
  const pause = await poll();
  await new Promise((resolve) => {
    state.wake = resolve;
    setTimeout(resolve, pause);
  });
}
