// The data that page_data.py puts in the page, and the questions that the other scripts ask of it.
"use strict";

const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const rowCount = data.rows.length;
const forecastRows = rowCount - data.observed;
const LIST_LENGTH = 5;

const sum = (values) => values.reduce((total, value) => total + (value ?? 0), 0);
const range = (start, stop) => Array.from({ length: stop - start }, (_, at) => start + at);
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
const largestFirst = (items, size) =>
  items.map((item) => [size(item), item]).sort((a, b) => b[0] - a[0]).map(([, item]) => item);

// Math.max(...values) would overflow the stack on a long series.
function extent(values) {
  const known = values.filter((value) => value !== null);
  return [known.reduce((a, b) => Math.min(a, b), Infinity), known.reduce((a, b) => Math.max(a, b), -Infinity)];
}

function rounded(value) {
  const digits = Math.abs(value) < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 };
  return value.toLocaleString("en", digits);
}

for (const [number, station] of data.stations.entries()) Object.assign(station, { number, factors: [] });
for (const factor of data.factors) {
  factor.station = data.stations[factor.station];
  factor.station.factors.push(factor);
  factor.name = data.flows[factor.flow];
  factor.lastCounted = factor.counts.findLastIndex((count) => count !== null);
  factor.segments = [];
  factor.anomalies = [];
}
for (const anomaly of data.anomalies) {
  anomaly.factor = data.factors[anomaly.factor];
  anomaly.factor.anomalies.push(anomaly);
}
for (const [number, segment] of data.segments.entries()) {
  segment.number = number;
  segment.states = Uint8Array.from(atob(segment.states), (byte) => byte.charCodeAt(0));
  segment.from = data.stations[segment.from];
  segment.to = data.stations[segment.to];
  // Entries depend on the segments that leave a station, and exits on those that arrive.
  segment.factors = [
    segment.from?.factors.find(({ flow }) => flow === "in"),
    segment.to?.factors.find(({ flow }) => flow === "out"),
  ].filter(Boolean);
  for (const factor of segment.factors) factor.segments.push(segment);
}

const isCounted = (factor) => factor.lastCounted >= 0;
const isLink = (segment) => Boolean(segment.from && segment.to);
const factorName = (factor) => `${factor.station.name} (${factor.name.toLowerCase()})`;

function segmentName(segment) {
  return isLink(segment) ? `${segment.from.name} → ${segment.to.name}` : factorName(segment.factors[0]);
}

// The count or the forecast in a row. It is null if missing, or if no count informs the forecast.
function valueAt(factor, row) {
  if (row < data.observed) return factor.counts[row];
  return isCounted(factor) ? factor.mean[row - data.observed] : null;
}

const totalAt = (station, row) => sum(station.factors.map((factor) => valueAt(factor, row)));
const isKnownAt = (station, row) => station.factors.some((factor) => valueAt(factor, row) !== null);

function busiestStations(row) {
  const active = data.stations.filter((station) => totalAt(station, row) !== 0);
  return largestFirst(active, (station) => totalAt(station, row)).slice(0, LIST_LENGTH);
}

// States are in tenths. `least` is the smallest departure from the usual state in each grade.
// Widths repeat what the colours say about size, for a print in grey.
const AS_EXPECTED = { least: -2, words: "as expected", span: "within 0.2 of its usual state", colour: "#aab2ba", width: 2.5 };
const GRADES = [
  { least: -Infinity, words: "much quieter", span: "−0.8 or less", colour: "#1c5a9e", width: 5.5 },
  { least: -7, words: "quieter", span: "−0.3 to −0.7", colour: "#62aedb", width: 4 },
  AS_EXPECTED,
  { least: 3, words: "busier", span: "+0.3 to +0.7", colour: "#f29a56", width: 4 },
  { least: 8, words: "much busier", span: "+0.8 or more", colour: "#c2281d", width: 5.5 },
];
const UNINFORMED = { words: "no counts", span: "at either end", colour: "#e1d5ee", width: 2.5 };

const departure = (segment, row) => segment.states[row] - segment.usual;

function gradeAt(segment, row) {
  if (!segment.factors.some(isCounted)) return UNINFORMED;
  return GRADES.findLast(({ least }) => departure(segment, row) >= least);
}

const isUnusual = (segment, row) => ![AS_EXPECTED, UNINFORMED].includes(gradeAt(segment, row));

// Among equal departures, those at the busier stations come first.
function unusualSegments(row) {
  const unusual = data.segments.filter((segment) => isUnusual(segment, row));
  const byTraffic = largestFirst(unusual, ({ factors }) => sum(factors.map((factor) => valueAt(factor, row))));
  return largestFirst(byTraffic, (segment) => Math.abs(departure(segment, row))).slice(0, LIST_LENGTH);
}

// Each step of the radius takes in the counts of the segments so far, and then those counts' segments.
function neighbourhood(chosen, radius) {
  let segments = [chosen];
  let factors;
  for (let step = 0; step <= radius; step++) {
    factors = [...new Set(segments.flatMap((segment) => segment.factors))];
    segments = [...new Set(factors.flatMap((factor) => factor.segments))];
  }
  return { segments, factors };
}
