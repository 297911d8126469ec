// Draws the network in SVG: an arrow for each segment, in the colour of its hidden state.

const MAP_MARGIN = 26;
const LONGEST_LABEL = 30;
const LABEL_HEIGHT = 14;
const MOST_ZOOM = 32;

const links = data.segments.filter(isLink);
const [west, east] = extent(data.stations.map(({ at }) => at[0]));
const [south, north] = extent(data.stations.map(({ at }) => at[1]));
const largestTotal = extent(
  data.stations.map((station) => extent(range(0, rowCount).map((row) => totalAt(station, row)))[1]))[1];
const ruler = Object.assign(document.createElement("canvas").getContext("2d"), { font: "12px system-ui, sans-serif" });

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// The size of the drawing in pixels, and the place of each station in it.
function project(frame, zoom) {
  const fitting = Math.min(
    (frame.width - 2 * MAP_MARGIN) / (east - west), (frame.height - 2 * MAP_MARGIN) / (north - south));
  // A lone station has no extent to fit.
  const scale = Number.isFinite(fitting) ? zoom * fitting : 0;
  const width = Math.max(frame.width, scale * (east - west) + 2 * MAP_MARGIN);
  const height = scale * (north - south) + 2 * MAP_MARGIN;
  const place = ({ at }) => [width / 2 + scale * (at[0] - (west + east) / 2), MAP_MARGIN + scale * (north - at[1])];
  return { width, height, place };
}

function lengthOf(segment, { place }) {
  const [x0, y0] = place(segment.from);
  const [x1, y1] = place(segment.to);
  return Math.hypot(x1 - x0, y1 - y0);
}

// Marks shrink where the stations are close together.
function markScale(projection) {
  const lengths = links.map((segment) => lengthOf(segment, projection)).sort((a, b) => a - b);
  return clamp((lengths[lengths.length >> 1] ?? Infinity) / 36, 0.25, 1.2);
}

// Half an arrow, on the right of the line, so that both directions of a link show.
function arrow(segment, projection, width, gap) {
  const [x0, y0] = projection.place(segment.from);
  const [x1, y1] = projection.place(segment.to);
  const length = lengthOf(segment, projection) || 1;
  const tail = Math.min(gap, length / 5);
  const tip = length - tail;
  const neck = tip - Math.min(2.5 * width + 2, length / 3);
  const outline = [[tail, 0], [tip, 0], [neck, 1.9 * width], [neck, width], [tail, width]];
  const dx = (x1 - x0) / length;
  const dy = (y1 - y0) / length;
  return outline.map(([along, aside]) =>
    [x0 + along * dx - (aside + 0.6) * dy, y0 + along * dy + (aside + 0.6) * dx]).join(" ");
}

// Long names often differ only at one end, so it is the middle that goes.
function shortened(name) {
  const letters = [...name];
  if (letters.length <= LONGEST_LABEL) return name;
  return [...letters.slice(0, LONGEST_LABEL / 2), "…", ...letters.slice(1 - LONGEST_LABEL / 2)].join("");
}

// Name the stations in order, each where it covers no earlier name and none of these stations.
// A place that covers no segment of theirs is best. A name that has no place is left out, unless it is
// `needed`: then it may cover a station.
function labels(stations, needed, projection) {
  const overlap = (a, b) => a.x < b.x + b.width + 4 && b.x < a.x + a.width + 4 && Math.abs(a.y - b.y) < LABEL_HEIGHT;
  const clearOf = (others) => (box) => !others.some((other) => overlap(box, other));
  const spot = ([x, y]) => ({ x: x - 4, y, width: 8 });
  const dots = stations.map(projection.place).map(spot);
  const named = new Set(stations);
  const middles = links.filter(({ from, to }) => named.has(from) || named.has(to)).map(({ from, to }) =>
    spot(projection.place({ at: [(from.at[0] + to.at[0]) / 2, (from.at[1] + to.at[1]) / 2] })));
  const placed = [];
  for (const station of stations) {
    const text = shortened(station.name);
    const { width } = ruler.measureText(text);
    const [x, y] = projection.place(station);
    const centred = clamp(x - width / 2, 2, projection.width - width - 2);
    const boxes = [[centred, y - 16], [centred, y + 16], [x + 14, y], [x - 14 - width, y]]
      .map(([x, y]) => ({ x, y, width, text }))
      .filter((box) => box.x >= 0 && box.x + width <= projection.width)
      .filter(clearOf(placed));
    const free = boxes.filter(clearOf(dots));
    const box = free.find(clearOf(middles)) ?? free[0] ?? (needed.includes(station) && boxes[0]);
    if (box) placed.push(box);
  }
  return placed.map(({ x, y, text }) => shape("text", { x, y: y + 4 }, text));
}

function drawMap({ station: chosenStation, segment: chosen, row, radius, zoom }, frame) {
  const projection = project(frame, zoom);
  const scale = markScale(projection);
  const near = chosen ? neighbourhood(chosen, radius).segments : [];
  const ends = (segments) => segments.flatMap(({ from, to }) => [from, to]).filter(Boolean);
  const circle = (station, r, attributes) => {
    const [cx, cy] = projection.place(station);
    return shape("circle", { cx, cy, r, ...attributes });
  };

  const discs = data.stations.filter((station) => totalAt(station, row) > 0).map((station) =>
    circle(station, 22 * Math.max(scale, 0.6) * Math.sqrt(totalAt(station, row) / largestTotal), { class: "disc" }));

  const glow = links.filter((segment) => segment === chosen).map(({ from, to }) =>
    shape("polyline", { class: "glow", points: [from, to].map(projection.place).join(" ") }));

  // Later shapes lie on top: the unusual segments, then the neighbourhood, then the chosen one.
  const roleOf = (segment) => (segment === chosen ? "chosen" : near.includes(segment) ? "near" : chosen ? "far" : "");
  const height = (segment) => 10 * ["near", "chosen"].indexOf(roleOf(segment)) + gradeAt(segment, row).width;
  const arrows = largestFirst(links, height).reverse().map((segment) => {
    const { colour, width } = gradeAt(segment, row);
    const points = arrow(segment, projection, Math.max(scale, 0.6) * width, 4 * scale);
    // On a crowded map an arrow is a speck, so an unusual one is thickened by an outline.
    const stroke = isUnusual(segment, row) && scale < 0.6 ? colour : "transparent";
    const attributes = { points, fill: colour, stroke, class: `segment ${roleOf(segment)}`, "data-segment": segment.number };
    return shape("polygon", attributes, shape("title", {}, `${segmentName(segment)}: ${stateInWords(segment, row)}`));
  });

  const dots = data.stations.map((station) => {
    const dot = circle(station, 3.5 * scale + (station === chosenStation ? 2 : 0), { class: "dot", "stroke-width": scale });
    dot.classList.toggle("chosen", station === chosenStation);
    dot.classList.toggle("uncounted", !isKnownAt(station, row));
    const title = shape("title", {}, `${station.name}: ${valuesInWords(station, row)}`);
    return shape("g", { "data-station": station.number }, circle(station, 12 * scale, { class: "target" }), dot, title);
  });

  // The stations that the text speaks of are named, and all the others where there is room.
  const needed = [...ends(chosen ? [chosen] : []), chosenStation];
  const mentioned = chosen ? ends(near) : [...busiestStations(row), ...ends(unusualSegments(row))];
  const named = new Set([...needed, ...mentioned, ...(scale >= 1 && !chosen ? data.stations : [])]);

  const size = { width: projection.width, height: projection.height, viewBox: `0 0 ${projection.width} ${projection.height}` };
  const layers = [discs, glow, arrows, dots, labels([...named], needed, projection)];
  element("map").replaceChildren(shape("svg", size, ...layers.map((layer) => shape("g", {}, ...layer))));
}

// The least zoom at which a segment is long enough to be seen.
function zoomFor(segment, frame) {
  if (!isLink(segment)) return 1;
  return clamp(2 ** Math.ceil(Math.log2(56 / lengthOf(segment, project(frame, 1)))), 1, MOST_ZOOM);
}

// Scroll a zoomed map within its frame, which leaves the page where it is.
function centreMap({ station, segment, zoom }, frame) {
  const [x, y] = project(frame, zoom).place(segment?.from ?? segment?.to ?? station);
  const map = element("map");
  map.scrollTo(x - map.clientWidth / 2, y - map.clientHeight / 2);
}

function drawLegend() {
  const grades = links.some((segment) => gradeAt(segment, 0) === UNINFORMED) ? [...GRADES, UNINFORMED] : GRADES;
  for (const { words, span, colour, width } of links.length ? grades : []) {
    const swatch = tag("span");
    Object.assign(swatch.style, { background: colour, height: `${1.5 * width}px` });
    element("legend").append(tag("li", swatch, `${words} (${span})`));
  }
  const flows = [...new Set(data.factors.map(({ name }) => name.toLowerCase()))].join(" + ");
  element("discs").textContent =
    `A disc's area shows its station's ${flows}, up to ${rounded(largestTotal)}. A dashed station has no value at this time.`;
}
