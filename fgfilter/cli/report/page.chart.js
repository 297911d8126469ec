// Draws a station's counts and forecast with plotly.js, in a panel for each flow.

const BLUE = "#0072b2";
const ORANGE = "#d55e00";
const INK = "#1d2329";
const times = data.clock ?? range(0, rowCount);

const LATEST_ROWS = [Math.max(data.observed - Math.max(3 * forecastRows, 70), 0), rowCount - 1];
const ALL_ROWS = [0, rowCount - 1];

function rowsAround({ first, last }) {
  const margin = clamp(4 * (last - first + 1), 12, Math.max(3 * forecastRows, last - first, 12));
  return [Math.max(first - margin, 0), Math.min(last + margin, rowCount - 1)];
}

// The rows that cover a range of the time axis. Local times sort as text.
function rowsBetween([start, end]) {
  const first = times.findLastIndex((time) => time <= start);
  const last = times.findIndex((time) => time >= end);
  return [Math.max(first, 0), last < 0 ? rowCount - 1 : last];
}

function valueRange(factor, [first, last]) {
  const inView = (values, start) => values.slice(Math.max(first - start, 0), Math.max(last + 1 - start, 0));
  const [low, high] = extent([
    0,
    ...inView(factor.counts, 0),
    ...[factor.lower, factor.mean, factor.upper].flatMap((values) => inView(values, data.observed)),
    ...factor.anomalies.flatMap((anomaly) => inView(anomaly.expected, anomaly.first)),
  ]);
  const margin = 0.05 * (high - low || 1);
  return [low - margin, high + margin];
}

function tracesOf(factor) {
  const ahead = times.slice(data.observed);
  const edge = { x: ahead, line: { width: 0 }, legendgroup: "Interval" };
  const traces = [
    { x: times.slice(0, data.observed), y: factor.counts, name: "Counted", line: { color: INK, width: 1 } },
    { ...edge, y: factor.upper, name: "Interval, top", showlegend: false },
    { ...edge, y: factor.lower, name: "Interval", fill: "tonexty", fillcolor: "rgba(0,114,178,0.22)" },
    { x: ahead, y: factor.mean, name: "Forecast", line: { color: BLUE, width: 2 } },
  ];
  if (factor.anomalies.length) {
    // A null after each anomaly breaks the line, and markers show the anomalies of one row.
    traces.push({
      x: factor.anomalies.flatMap(({ first, last }) => [...times.slice(first, last + 1), null]),
      y: factor.anomalies.flatMap(({ expected }) => [...expected, null]),
      name: "Expected", mode: "lines+markers", line: { color: ORANGE, width: 1.5 }, marker: { size: 3 },
    });
  }
  return traces;
}

function shadeOf({ first, last }) {
  return {
    type: "rect", x0: times[Math.max(first - 1, 0)], x1: times[last + 1], y0: 0, y1: 1, layer: "below",
    fillcolor: ORANGE, opacity: 0.15, line: { width: 0 }, name: "Anomaly",
  };
}

function drawChart(station, rows, width) {
  const layout = {
    width,
    height: 130 + 190 * station.factors.length,
    margin: { l: 55, r: 10, t: 30, b: 55 },
    font: { family: "system-ui, sans-serif", color: INK },
    legend: { orientation: "h", traceorder: "normal", x: 0, y: 1, yanchor: "bottom", itemclick: false, itemdoubleclick: false },
    grid: { rows: station.factors.length, columns: 1, ygap: 0.1 },
    xaxis: { range: rows.map((row) => times[row]), title: { text: data.clock ? "Time" : "Row" }, automargin: true },
    hovermode: "x unified",
    // A finger must scroll the page, and not zoom the chart.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    shapes: [],
  };
  const traces = [];
  for (const [panel, factor] of station.factors.entries()) {
    const suffix = panel ? panel + 1 : "";
    // Only time is zoomed by hand. Every panel then fits the rows in view.
    layout[`yaxis${suffix}`] = { title: { text: factor.name }, range: valueRange(factor, rows), fixedrange: true };
    for (const anomaly of factor.anomalies) {
      layout.shapes.push({ ...shadeOf(anomaly), yref: `y${suffix} domain`, showlegend: !layout.shapes.length });
    }
    for (const trace of tracesOf(factor)) {
      const showlegend = !traces.some(({ name }) => name === trace.name);
      traces.push({ mode: "lines", yaxis: `y${suffix}`, showlegend, ...trace });
    }
  }
  element("series").ariaLabel = `The counts and forecast of ${station.name}. The table below has the forecast.`;
  Plotly.react("series", traces, layout, { displayModeBar: false, doubleClick: false, showTips: false });
}
