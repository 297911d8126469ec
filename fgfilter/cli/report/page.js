// Keeps the reader's choices, and makes the controls, the pictures and the text follow them.

const PRINT_FRAME = { width: 680, height: 440 };

// A report that is written again under the same name must not take up the old one's choices.
const edition = element("data").textContent.length;
const choices = history.state?.edition === edition ? history.state : firstChoices();

// The choices are numbers, so that the browser's history can keep them.
function firstChoices() {
  const allCounts = ({ factors }) => sum(factors.map(({ counts }) => sum(counts)));
  const latest = range(Math.max(data.observed - forecastRows, 0), data.observed);
  return {
    edition,
    station: largestFirst(data.stations, allCounts)[0].number,
    row: largestFirst(latest, (row) => sum(data.factors.map((factor) => factor.counts[row])))[0],
    rows: LATEST_ROWS,
    segment: null,
    anomaly: null,
    radius: data.radius,
    zoom: 1,
  };
}

const chosen = () => ({
  ...choices,
  station: data.stations[choices.station],
  segment: data.segments[choices.segment],
  anomaly: data.anomalies[choices.anomaly],
});

// These are the limits that page.css gives the map, less its border.
const mapFrame = () => ({
  width: Math.max(element("atlas").clientWidth, 200) - 3,
  height: clamp(0.75 * innerHeight, 200, 576) - 3,
});

const periodOf = (row) => data.periods.starts.findLastIndex((start) => start <= row);
const periodRows = (period) => [data.periods.starts[period], (data.periods.starts[period + 1] ?? rowCount) - 1];

function setControls({ station, segment, row, radius, zoom }) {
  element("station").value = station;
  element("map-station").value = station;
  element("segment").value = segment ?? "";
  element("radius").value = radius;
  element("period").value = periodOf(row);
  const [min, max] = periodRows(periodOf(row));
  Object.assign(element("time"), { min, max, value: row, ariaValueText: timeInWords(row) });
  // A button that was truly disabled would lose the keyboard's focus.
  element("earlier").ariaDisabled = row === 0;
  element("later").ariaDisabled = row === rowCount - 1;
  element("zoom-out").ariaDisabled = zoom === 1;
  element("zoom-in").ariaDisabled = zoom === MOST_ZOOM;
}

function choose(changes) {
  Object.assign(choices, changes);
  const changed = (...names) => names.some((name) => name in changes);
  const view = chosen();
  setControls(choices);
  if (changed("station", "anomaly")) writeForecast(view);
  if (changed("station", "rows")) drawChart(view.station, view.rows, element("forecast").clientWidth);
  if (changed("row")) writeTime(view);
  writeChosen(view);
  if (!element("atlas").hidden) {
    drawMap(view, mapFrame());
    if (changed("zoom")) centreMap(view, mapFrame());
  }
  history.replaceState(choices, "");
}

const chooseRow = (row) => choose({ row: clamp(row, 0, rowCount - 1) });
const chooseZoom = (zoom) => choose({ zoom: clamp(zoom, 1, MOST_ZOOM) });

function chooseStation(station) {
  const rows = choices.anomaly === null ? choices.rows : LATEST_ROWS;
  choose({ station, rows, anomaly: null, segment: null, zoom: choices.zoom });
}

function chooseSegment(segment) {
  if (segment === null) choose({ segment, zoom: 1 });
  else if (!data.linked) chooseStation(data.segments[segment].factors[0].station.number);
  else choose({ segment, zoom: Math.max(choices.zoom, zoomFor(data.segments[segment], mapFrame())) });
}

function chooseAnomaly(number) {
  const anomaly = data.anomalies[number];
  choose({ anomaly: number, station: anomaly.factor.station.number, row: anomaly.first, rows: rowsAround(anomaly) });
}

// Another period opens at the same place, such as the same time of day.
function choosePeriod(period) {
  const [first, last] = periodRows(period);
  chooseRow(Math.min(first + choices.row - element("time").min, last));
}

function fillControls() {
  const compare = new Intl.Collator("en", { numeric: true }).compare;
  const fill = (id, items, nameOf) => element(id).append(
    ...items.map((item) => new Option(nameOf(item), item.number)).sort((a, b) => compare(a.text, b.text)));
  fill("station", data.stations, ({ name }) => name);
  fill("map-station", data.stations, ({ name }) => name);
  fill("segment", data.segments, segmentName);
  element("period-name").textContent = data.periods.name;
  for (const [period, label] of data.periods.labels.entries()) {
    const isAhead = data.periods.starts[period] >= data.observed;
    element("period").add(new Option(isAhead ? `${label}, forecast` : label, period));
  }
  for (const [id, text] of [["save", data.csv], ["save-anomalies", data.anomaliesCsv]]) {
    element(id)?.setAttribute("href", URL.createObjectURL(new Blob([text], { type: "text/csv" })));
  }
}

function listenToControls() {
  const on = (id, event, action) => element(id)?.addEventListener(event, ({ target }) => action(target));
  on("station", "change", ({ value }) => chooseStation(+value));
  on("map-station", "change", ({ value }) => chooseStation(+value));
  on("segment", "change", ({ value }) => chooseSegment(value === "" ? null : +value));
  on("radius", "change", ({ value }) => choose({ radius: +value }));
  on("period", "change", ({ value }) => choosePeriod(+value));
  on("time", "input", ({ value }) => chooseRow(+value));
  on("earlier", "click", () => chooseRow(choices.row - 1));
  on("later", "click", () => chooseRow(choices.row + 1));
  on("zoom-in", "click", () => chooseZoom(2 * choices.zoom));
  on("zoom-out", "click", () => chooseZoom(choices.zoom / 2));
  on("latest", "click", () => choose({ rows: LATEST_ROWS, anomaly: null }));
  on("history", "click", () => choose({ rows: ALL_ROWS }));
  on("anomalies", "click", (target) => target.matches("a") && chooseAnomaly(target.closest("tr").sectionRowIndex));
  on("network", "click", (target) => {
    const { station, segment } = target.closest("[data-station], [data-segment]")?.dataset ?? {};
    if (station) chooseStation(+station);
    if (segment) chooseSegment(+segment);
  });
  element("series").on("plotly_doubleclick", () => choose({ rows: ALL_ROWS }));
  element("series").on("plotly_relayout", () => choose({ rows: rowsBetween(element("series").layout.xaxis.range) }));
}

function listenToBrowser() {
  // A link within the page makes an entry in the history, which must hold the choices too.
  addEventListener("hashchange", () => history.replaceState(choices, ""));
  // A phone changes its height as it scrolls, and only a new width needs new pictures.
  let width = innerWidth;
  addEventListener("resize", () => {
    if (innerWidth !== width) choose(choices);
    width = innerWidth;
  });
  addEventListener("beforeprint", () => {
    drawChart(chosen().station, choices.rows, PRINT_FRAME.width);
    drawMap({ ...chosen(), zoom: 1 }, PRINT_FRAME);
  });
  addEventListener("afterprint", () => choose(choices));
}

fillControls();
drawLegend();
choose(choices);
listenToControls();
listenToBrowser();
