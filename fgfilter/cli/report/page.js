// Draws the report's two pictures with plotly.js, from the data that page.py puts in the page.
"use strict";

const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const FLOWS = data.flows;
const BLUE = "#0072b2", ORANGE = "#d55e00", INK = "#1d2329";
const CONFIG = { responsive: true, displayModeBar: false, doubleClick: "autosize" };
const FONT = { family: "system-ui, sans-serif", color: INK };
const LEGEND = { orientation: "h", x: 0, y: 1, yanchor: "bottom" };
const rowCount = data.rows.length, steps = rowCount - data.observed;
const times = data.dated ? data.rows : data.rows.map((_, row) => row);

// Plotly reads tags in its labels, and a station's name must stay text.
const asText = (name) => name.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const rounded = (x) => x.toLocaleString("en", { maximumFractionDigits: Math.abs(x) < 100 ? 2 : 0 });
const valueAt = (factor, row) =>
  row < data.observed ? factor.counts[row] : factor.mean[row - data.observed];
const sum = (values) => values.reduce((total, value) => total + (value ?? 0), 0);
const indexOfLargest = (values) => values.reduce((at, x, i) => (x > values[at] ? i : at), 0);

for (const station of data.stations) station.factors = [];
for (const factor of data.factors) data.stations[factor.station].factors.push(factor);
const totalAt = (station, row) => sum(station.factors.map((factor) => valueAt(factor, row)));
const episodes = [...document.querySelectorAll("#anomalies tbody tr")].map((line) => ({
  line, station: +line.dataset.station, first: +line.dataset.first, last: +line.dataset.last,
  flow: line.dataset.flow,
}));

function drawSeries(first = data.observed - Math.max(3 * steps, 70), last = rowCount - 1) {
  const number = +element("station").value, { factors } = data.stations[number];
  const past = times.slice(0, data.observed), ahead = times.slice(data.observed);
  const [from, to] = [Math.max(first, 0), Math.min(last, rowCount - 1)];
  const layout = {
    font: FONT, legend: LEGEND, height: 130 + 190 * factors.length, hovermode: "x unified",
    margin: { l: 55, r: 10, t: 30, b: 55 }, shapes: [],
    grid: { rows: factors.length, columns: 1, ygap: 0.1 },
    xaxis: { range: [times[from], times[to]], title: { text: data.dated ? "Time" : "Row" } },
  };
  const traces = factors.flatMap((factor, panel) => {
    const suffix = panel ? panel + 1 : "", shared = { yaxis: `y${suffix}`, showlegend: !panel };
    const inView = [...factor.counts, ...factor.upper].slice(from, to + 1);
    const [low, high] = [Math.min(0, ...inView, ...factor.lower), Math.max(...inView) || 1];
    layout[`yaxis${suffix}`] = { title: { text: FLOWS[factor.flow] }, range: [low, 1.05 * high] };
    for (const one of episodes) {
      if (one.station !== number || one.last < 0 || one.flow !== factor.flow) continue;
      layout.shapes.push({
        type: "rect", x0: times[Math.max(one.first - 1, 0)], x1: times[one.last + 1], y0: 0, y1: 1,
        yref: `y${suffix} domain`, fillcolor: ORANGE, opacity: 0.2, line: { width: 0 },
        name: "Anomaly", showlegend: !layout.shapes.length,
      });
    }
    const edge = { ...shared, x: ahead, mode: "lines", line: { width: 0 }, legendgroup: "band" };
    return [
      { ...shared, x: past, y: factor.counts, name: "Counted", mode: "lines", line: { color: INK, width: 1 } },
      { ...edge, y: factor.upper, name: "Band, top", showlegend: false },
      { ...edge, y: factor.lower, name: "Band", fill: "tonexty", fillcolor: "rgba(0,114,178,0.22)" },
      { ...shared, x: ahead, y: factor.mean, name: "Forecast", mode: "lines", line: { color: BLUE, width: 2 } },
    ];
  });
  element("series").style.height = `${layout.height}px`;
  Plotly.react("series", traces, layout, CONFIG);
}

// Entries depend on the segments that leave a station, and exits on those that arrive. Each step
// of the radius takes in the counts of the segments so far, and then those counts' segments.
function neighbourhood(chosen, radius) {
  const counted = new Set(data.factors.map((factor) => `${factor.station} ${factor.flow}`));
  const countsOf = ([from, to]) => [`${from} in`, `${to} out`].filter((key) => counted.has(key));
  let segments = [chosen], counts;
  for (let step = 0; step <= radius; step++) {
    counts = new Set(segments.flatMap(countsOf));
    segments = data.segments.filter((one) => countsOf(one).some((key) => counts.has(key)));
  }
  return { segments, counts: [...counts] };
}

const placesOf = (numbers) =>
  Object.fromEntries(["x", "y"].map((axis, i) => [axis, numbers.map((n) => data.stations[n]?.at[i] ?? null)]));
const lines = (segments, name, color, width) => ({
  ...placesOf(segments.flatMap((ends) => [...ends, null])),
  mode: "lines", line: { color, width }, hoverinfo: "skip", name, showlegend: Boolean(name),
});
const busiest = data.stations.reduce(
  (most, station) => times.reduce((m, _, row) => Math.max(m, totalAt(station, row)), most), 1e-9);

function drawMap() {
  if (element("network").hidden) return;
  const row = +element("time").value, chosen = data.segments[element("segment").value];
  element("when").textContent = `${data.rows[row]}, ${row < data.observed ? "counted" : "forecast"}`;
  const traces = [lines(data.segments, "", "#c3cad1", 1.5)];
  const largest = Math.min(34, element("map").clientWidth / 1.6 / Math.sqrt(data.stations.length + 150));
  const totals = data.stations.map((station) => totalAt(station, row));
  const sizes = totals.map((total) => 4 + largest * Math.sqrt(Math.max(total, 0) / busiest));
  element("reach").textContent = "";
  if (chosen) {
    const near = neighbourhood(chosen, +element("radius").value);
    const ringed = [...new Set(near.counts.map((key) => parseInt(key)))];
    element("reach").textContent = `${near.counts.length} counts and ${near.segments.length} segments`;
    traces.push(lines(near.segments, "Neighbourhood", BLUE, 4), lines([chosen], "Segment", ORANGE, 6), {
      ...placesOf(ringed), mode: "markers", name: "Its counts", hoverinfo: "skip",
      marker: { symbol: "circle-open", size: ringed.map((n) => sizes[n] + 8), color: BLUE, line: { width: 2 } },
    });
  }
  const describe = (factor) => {
    const value = valueAt(factor, row);
    return `${FLOWS[factor.flow]}: ${value === null ? "missing" : rounded(value)}`;
  };
  const known = data.stations.map(({ factors }) => factors.some((one) => valueAt(one, row) !== null));
  // Later markers lie on top, so the busiest stations come last and show in a crowd.
  const order = [...data.stations.keys()].sort((a, b) => totals[a] - totals[b]);
  const ordered = (values) => order.map((number) => values[number]);
  traces.push({
    ...placesOf(order), customdata: order, mode: "markers", showlegend: false, hoverinfo: "text",
    text: ordered(data.stations).map(({ name, factors }) => [asText(name), ...factors.map(describe)].join("<br>")),
    marker: {
      size: ordered(sizes), color: ordered(totals), cmin: 0, cmax: busiest, colorscale: "Viridis", reversescale: true,
      opacity: 0.9, symbol: ordered(known).map((is) => (is ? "circle" : "x-thin")), line: { color: INK, width: 0.6 },
      colorbar: { thickness: 12, len: 0.7, title: { side: "right", text: [...new Set(data.factors.map((f) => FLOWS[f.flow]))].join(" + ") } },
    },
  });
  const axis = (i) => ({ visible: Boolean(data.axes), title: { text: data.axes?.[i] }, showgrid: false, zeroline: false });
  return Plotly.react("map", traces, {
    font: FONT, legend: LEGEND, hovermode: "closest", uirevision: "kept", margin: { l: 55, r: 10, t: 30, b: 45 },
    xaxis: axis(0), yaxis: { ...axis(1), scaleanchor: "x", scaleratio: data.aspect },
  }, CONFIG);
}

function fill(select, names) {
  const order = new Intl.Collator("en", { numeric: true }).compare;
  for (const [value, name] of [...names.entries()].sort((a, b) => order(a[1], b[1]))) {
    select.add(new Option(name, value));
  }
}

fill(element("station"), data.stations.map(({ name }) => name));
fill(element("segment"), data.segments.map((ends) => ends.map((n) => data.stations[n].name).join(" → ")));
element("neighbourhood").hidden = !data.segments.length;
element("radius").value = data.radius;
element("station").value = indexOfLargest(data.stations.map(({ factors }) => sum(factors.map((f) => sum(f.counts)))));
element("time").max = rowCount - 1;
element("time").value = data.observed + indexOfLargest(
  times.slice(data.observed).map((_, step) => sum(data.factors.map((factor) => factor.mean[step]))));
element("save").href = URL.createObjectURL(new Blob([data.csv], { type: "text/csv" }));

element("station").addEventListener("change", () => drawSeries());
element("time").addEventListener("input", drawMap);
for (const id of ["segment", "radius"]) element(id).addEventListener("change", drawMap);
for (const { line, station, first, last } of episodes) {
  line.querySelector("a").addEventListener("click", () => {
    element("station").value = station;
    if (last < 0) return drawSeries();
    element("time").value = Math.max(first, 0);
    const margin = Math.max(3 * steps, 12);
    drawSeries(first - margin, last + margin);
    drawMap();
  });
}
drawSeries();
drawMap()?.then((map) => map.on("plotly_click", ({ points }) => {
  element("station").value = points[0].customdata;
  drawSeries();
  element("forecast").scrollIntoView({ behavior: "smooth" });
}));
