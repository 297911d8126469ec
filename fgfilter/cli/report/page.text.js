// Writes as text all that the pictures show. Names go in as text nodes, and never as markup.

function tag(name, ...children) {
  const node = document.createElement(name);
  node.append(...children);
  return node;
}

const timeInWords = (row) => `${data.rows[row]}, ${row < data.observed ? "counted" : "forecast"}`;
const quantity = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

function valuesInWords(station, row) {
  return station.factors.map((factor) => {
    const value = valueAt(factor, row);
    const absence = isCounted(factor) ? "missing" : "never counted";
    return `${factor.name.toLowerCase()} ${value === null ? absence : rounded(value)}`;
  }).join(", ");
}

function stateInWords(segment, row) {
  const grade = gradeAt(segment, row);
  if (grade === UNINFORMED) return "no counts inform its state";
  const words = grade === AS_EXPECTED ? grade.words : `${grade.words} than expected`;
  return `${words} (state ${(segment.states[row] / 10).toFixed(1)}, usually ${(segment.usual / 10).toFixed(1)})`;
}

// Say where a station's forecast rests on no counts, or on old ones.
function cautions({ name, factors }) {
  if (!factors.some(isCounted)) return [`${name} has no counts. Its forecast rests on no data, and should not be used.`];
  return factors.flatMap((factor) => {
    if (!isCounted(factor)) return [`${factorName(factor)} has no counts. That forecast rests on no data, and should not be used.`];
    if (factor.lastCounted >= data.observed - forecastRows) return [];
    return [`${factorName(factor)} has no count after ${data.rows[factor.lastCounted]}, so its forecast rests on older ones.`];
  });
}

function anomalyInWords(anomaly) {
  const cells = element("anomalies").tBodies[0].rows[data.anomalies.indexOf(anomaly)].cells;
  const [from, to, what, , observed, expected] = [...cells].slice(-7).map((cell) => cell.textContent);
  return `${factorName(anomaly.factor)}, ${from} to ${to}: ${what}, with ${observed} observed and ${expected} expected.`;
}

function writeForecast({ station, anomaly }) {
  element("chart-title").textContent = station.name;
  const notes = [...cautions(station), ...(anomaly ? [anomalyInWords(anomaly)] : [])];
  element("chart-notes").replaceChildren(
    ...notes.map((note) => Object.assign(tag("p", note), { className: "verdict loses" })));

  const line = (kind, texts) => tag("tr", ...texts.map((text) => tag(kind, text)));
  const table = element("values");
  table.tHead.replaceChildren(line("th", [data.clock ? "Time" : "Row", ...station.factors.map(({ name }) => name)]));
  table.tBodies[0].replaceChildren(...range(0, forecastRows).map((step) => line("td", [
    data.rows[data.observed + step],
    ...station.factors.map(({ mean, lower, upper }) =>
      `${rounded(mean[step])} (${rounded(lower[step])} to ${rounded(upper[step])})`),
  ])));
}

// `kind` is "station" or "segment". An item's name chooses it, and leads to where it is drawn.
function writeList(id, kind, items, nameOf, describe, whenEmpty) {
  const lines = items.map((item) => {
    const link = tag("a", nameOf(item));
    link.href = element("atlas").hidden ? "#forecast" : "#when";
    link.dataset[kind] = item.number;
    return tag("li", link, `: ${describe(item)}`);
  });
  element(id).replaceChildren(...(lines.length ? lines : [whenEmpty]));
}

function writeTime({ row }) {
  element("when").textContent = timeInWords(row);
  writeList("busiest", "station", busiestStations(row), ({ name }) => name,
    (station) => valuesInWords(station, row), "Every value is zero or missing.");
  writeList("unusual-segments", "segment", unusualSegments(row), segmentName,
    (segment) => stateInWords(segment, row), "All are as expected.");
}

function writeChosen({ station, segment, row, radius }) {
  element("station-values").replaceChildren(tag("strong", station.name), `: ${valuesInWords(station, row)}.`);
  element("neighbourhood").hidden = !segment;
  if (!segment) return;
  const { segments, factors } = neighbourhood(segment, radius);
  element("segment-value").replaceChildren(tag("strong", segmentName(segment)), `: ${stateInWords(segment, row)}.`);
  element("reach").textContent = `${quantity(factors.length, "count")} and ${quantity(segments.length, "segment")}`;
  element("near-counts").textContent = factors.map(factorName).join("; ");
  element("near-segments").textContent = segments.filter((other) => other !== segment).map(segmentName).join("; ") || "none";
}
