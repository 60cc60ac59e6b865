// Draws the ring. Position 0 is at the top, and positions rise clockwise.

const POSITIONS = 2 ** 32;
const PRIMARY = { radius: 146, width: 32 };
const FOLLOWER = { radius: 123, width: 6, step: 8 };
const MOVE = { radius: 168, width: 4 };
const GAUGES = { size: "bytes", load: "requests_per_second" };
const GAUGE = { depth: 26, width: 7, steps: 20, margin: 8 };
const LABEL_RADIUS = 186;
const LABEL_SPACING = 1 / 38; // of a turn
const GAP = 1 / 450;

// Steps of the golden angle keep near numbers apart in hue. Most that still meet differ in shade.
export function colour(element, node) {
  const number = Number(node?.slice(1) ?? 0);
  element.classList.add("coloured");
  element.style.setProperty("--hue", (115 + number * 137.508) % 360);
  element.style.setProperty("--shade", [0.07, -0.05, 0.01][number % 3]);
}

export function firstPosition(vnodes, index) {
  return index === 0 ? 0 : vnodes[index - 1].position + 1;
}

function add(parent, name, attributes = {}, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function point(turn, radius) {
  return [radius * Math.sin(2 * Math.PI * turn), -radius * Math.cos(2 * Math.PI * turn)];
}

// In two halves, since one SVG arc cannot come full circle.
function addBand(parent, { from, to }, { radius, width }, node, className) {
  const [start, middle, end] = [from, (from + to) / 2, to].map((turn) => point(turn, radius));
  const curve = `A${radius},${radius} 0 0 1`;
  const d = `M${start} ${curve} ${middle} ${curve} ${end}`;
  const attributes = { d, "stroke-width": width, class: className, "data-node": node };
  colour(add(parent, "path", attributes), node);
}

function turnsOf(vnodes, index) {
  const from = firstPosition(vnodes, index) / POSITIONS;
  const to = (vnodes[index].position + 1) / POSITIONS;
  const inset = Math.min(GAP, (to - from) / 4) / 2;
  return { from: from + inset, to: to - inset };
}

function addMove(group, { from, to }, move) {
  addBand(group, { from, to }, MOVE, move.to, "to-move");
  addBand(group, { from, to: from + (to - from) * progressOf(move) }, MOVE, move.to, "moved");
}

export function progressOf(move) {
  if (move.phase !== "first_copy") return 1;
  return move.items_total > 0 ? Math.min(move.items_done / move.items_total, 1) : 0;
}

// Each virtual node's size and load, in steps of the greatest. Only zero shows as nothing.
function levelsOf(vnodes) {
  const greatest = (field) => vnodes.reduce((most, vnode) => Math.max(most, vnode[field]), 1);
  return Object.entries(GAUGES).map(([name, field]) => {
    const most = greatest(field);
    return { name, levels: vnodes.map((vnode) => Math.ceil((GAUGE.steps * vnode[field]) / most)) };
  });
}

// Bars that point inwards, side by side, at the middle of the arc.
function addGauges(group, { from, to, index }, gauges, radius) {
  const width = Math.min(GAUGE.width, (to - from) * Math.PI * (radius - GAUGE.depth));
  gauges.forEach(({ name, levels }, place) => {
    add(group, "rect", {
      class: name,
      transform: `rotate(${180 * (from + to)})`,
      x: (place - 1) * width,
      y: -radius,
      width,
      height: (GAUGE.depth * levels[index]) / GAUGE.steps,
    });
  });
}

// The longest arcs choose first, and a label that would touch another is left out.
function addLabels(svg, arcs) {
  const taken = [];
  for (const { from, to, vnode } of [...arcs].sort((a, b) => b.to - b.from - (a.to - a.from))) {
    const turn = (from + to) / 2;
    const touches = (other) => 0.5 - Math.abs(Math.abs(turn - other) - 0.5) < LABEL_SPACING;
    if (!vnode.primary || taken.some(touches)) continue;
    taken.push(turn);
    const [x, y] = point(turn, LABEL_RADIUS);
    add(svg, "text", { x, y, class: "label" }, vnode.primary);
  }
}

function addMarker(svg, position) {
  const transform = `rotate(${(360 * position) / POSITIONS})`;
  const marker = add(svg, "g", { id: "marker", transform });
  add(marker, "line", { y1: -PRIMARY.radius - PRIMARY.width / 2 - 3, y2: 24 - FOLLOWER.radius });
  add(marker, "circle", { cy: 24 - FOLLOWER.radius, r: 4 });
}

export class RingDrawing {
  #svg;
  #drawn;
  #highlighted;

  // onSelect gets the position of the virtual node that was clicked.
  constructor(svg, onSelect) {
    this.#svg = svg;
    // A redraw between the press and the release would swallow a click.
    svg.addEventListener("pointerdown", ({ target }) => {
      const arc = target.closest(".arc");
      if (arc) onSelect(Number(arc.dataset.position));
    });
  }

  // `selected` is a virtual node's position and `marked` a key's; either may be undefined.
  draw({ version, virtual_nodes: vnodes, moves }, selected, marked) {
    const shape = vnodes.map((vnode) => [vnode.position, vnode.primary, vnode.followers]);
    const gauges = levelsOf(vnodes);
    const facts = JSON.stringify([version, shape, gauges, moves, selected, marked]);
    if (facts === this.#drawn) return;
    this.#drawn = facts;

    const svg = this.#svg;
    const arcs = vnodes.map((vnode, index) => ({ vnode, index, ...turnsOf(vnodes, index) }));
    const moveAt = new Map(moves.map((move) => [move.position, move]));
    svg.replaceChildren();
    if (arcs.length === 0)
      add(svg, "circle", { r: PRIMARY.radius, "stroke-width": PRIMARY.width, class: "vacant" });
    const followers = vnodes.reduce((most, vnode) => Math.max(most, vnode.followers.length), 0);
    const inside = FOLLOWER.radius - followers * FOLLOWER.step - GAUGE.margin;
    for (const arc of arcs)
      addGauges(this.#addArc(arc, moveAt.get(arc.vnode.position), selected), arc, gauges, inside);
    addLabels(svg, arcs);
    if (marked !== undefined) addMarker(svg, marked);
    add(svg, "text", { y: -16, class: "count" }, vnodes.length.toLocaleString("en"));
    add(svg, "text", { y: 16 }, vnodes.length === 1 ? "virtual node" : "virtual nodes");
    add(svg, "text", { y: 36, class: "label" }, `version ${version}`);
    this.highlight(this.#highlighted);
  }

  // Fades every copy but that node's, if it has any.
  highlight(node) {
    this.#highlighted = node;
    const bands = [...this.#svg.querySelectorAll(".copy")];
    const isOwn = (band) => band.dataset.node === node;
    const holdsAny = bands.some(isOwn);
    for (const band of bands) band.classList.toggle("faded", holdsAny && !isOwn(band));
  }

  #addArc(arc, move, selected) {
    const { position, primary, followers } = arc.vnode;
    const group = add(this.#svg, "g", {
      class: position === selected ? "arc selected" : "arc",
      "data-position": position,
    });
    add(group, "title", {}, `${primary}, up to position ${position}`);
    addBand(group, arc, PRIMARY, primary, "copy");
    followers.forEach((follower, index) => {
      const band = { ...FOLLOWER, radius: FOLLOWER.radius - index * FOLLOWER.step };
      addBand(group, arc, band, follower, "copy");
    });
    if (move) addMove(group, arc, move);
    if (position === selected) {
      const radius = FOLLOWER.radius - followers.length * FOLLOWER.step;
      addBand(group, arc, { radius, width: 2 }, primary, "bracket");
    }
    return group;
  }
}
