// Draws the charts of charts.py, links their time axes, and finds units.
"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const COLOURS = ["#2b6cb0", "#dd6b20", "#38a169", "#805ad5", "#d69e2e", "#319795", "#b83280",
  "#718096", "#63b3ed", "#9c4221", "#68d391", "#b794f4"];
const FIXED = { "unserved energy": "#e53e3e", "surplus energy": "#742a2a", demand: "#1a202c" };
const MOST_LAYERS = 24;
const periods = data.edges.length - 1;
const units = data.things.filter((thing) => thing.on !== undefined);
const linked = new Set();
let range = null;

const byId = (id) => document.getElementById(id);
// The library reads a little HTML in labels, and a name must stay text.
const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const short = (text) => (text.length > 28 ? `${text.slice(0, 27)}…` : text);
const sum = (values) => values.reduce((a, b) => a + b, 0);
const closed = (values) => [...values, values[values.length - 1]];

function tracesOf(chart) {
  const [x, shape] = chart.x ? [chart.x, "linear"] : [data.edges, "hv"];
  const along = chart.x ? (values) => values : closed;
  let drawn = 0;
  return chart.traces.flatMap((trace) => {
    const color = (Object.hasOwn(FIXED, trace.name) && trace.style !== "line" && FIXED[trace.name])
      || COLOURS[drawn % COLOURS.length];
    drawn += trace.style !== "band";  // a band shares the colour of the line within it
    const base = { x, y: along(trace.y), name: plain(short(trace.name)), mode: "lines" };
    const edge = { shape, color, width: 0 };
    if (trace.style === "band") {
      const fill = { fill: "tonexty", fillcolor: `${color}33` };
      return [
        { ...base, y: along(trace.low), line: edge, showlegend: false, legendgroup: base.name },
        { ...base, ...fill, line: edge, legendgroup: base.name },
      ];
    }
    if (trace.style === "stack") {
      const stackgroup = sum(trace.y) < 0 ? "below" : "above";
      return [{ ...base, stackgroup, line: edge, fillcolor: `${color}d9` }];
    }
    const dash = trace.style === "dashed" ? "dash" : "solid";
    return [{ ...base, line: { shape, color, dash, width: 2 } }];
  });
}

function draw(chart, traces = tracesOf(chart), changes = {}) {
  const element = byId(chart.id);
  const time = { type: data.dated ? "date" : "linear", range: range ? [...range] : whole() };
  const title = chart.across || (data.dated ? "" : "period");
  const layout = {
    height: chart.height || 280,
    margin: { l: 130, r: 210, t: 10, b: 45, autoexpand: false },
    font: { family: "system-ui, sans-serif" },
    hovermode: "x unified",
    hoverdistance: chart.traces.length ? -1 : 20,  // anywhere within a wide step
    hoverlabel: { namelength: -1 },
    showlegend: true,
    legend: { traceorder: chart.traces.some((t) => t.style === "stack") ? "reversed" : "normal" },
    xaxis: { title: { text: title }, zeroline: false, ...(chart.x ? {} : time) },
    yaxis: { title: { text: chart.unit }, hoverformat: ",.2~f", fixedrange: !chart.x },
    ...changes,
  };
  const buttons = [["zoom2d", "pan2d", "autoScale2d", "toImage"]];
  Plotly.react(element, traces, layout, { responsive: true, displaylogo: false, modeBarButtons: buttons, doubleClick: "autosize" });
  if (!chart.x && !linked.has(element)) {
    linked.add(element);
    element.on("plotly_relayout", (change) => follow(element, change));
  }
}

function whole() {
  return [data.edges[0], data.edges[periods]];
}

function follow(source, change) {
  // Only a user's zoom has these keys, so the changes made here do not come back.
  if (!("xaxis.range[0]" in change || "xaxis.range[1]" in change || change["xaxis.autorange"])) return;
  range = change["xaxis.autorange"] ? null : [...source.layout.xaxis.range];
  for (const element of linked) Plotly.relayout(element, { "xaxis.range": range ? [...range] : whole() });
}

const share = (unit) => unit.on.replaceAll("0", "").length / periods;
const GROUPINGS = {
  "fuel or type": (thing) => thing.group || (thing.on === undefined ? "renewables" : "other"),
  "time running": (thing) => thing.on === undefined ? "renewables" : share(thing) === 1 ? "always on"
    : `on ${25 * Math.floor(4 * share(thing))} to ${25 * Math.floor(4 * share(thing)) + 25}% of the time`,
  unit: (thing) => thing.name,
};

function drawDispatch() {
  const layers = new Map();
  const weight = (thing) => (thing.on === undefined ? -1 : share(thing));
  const active = data.things.filter((thing) => thing.power.some(Boolean));
  const largest = [...active].sort((a, b) => sum(b.power) - sum(a.power));
  const named = new Set(largest.map(GROUPINGS[byId("grouping").value]));
  const kept = new Set([...named].slice(0, MOST_LAYERS));
  for (const thing of largest.sort((a, b) => weight(b) - weight(a))) {
    const own = GROUPINGS[byId("grouping").value](thing);
    const name = kept.has(own) ? own : `${named.size - MOST_LAYERS} more`;
    layers.set(name, thing.power.map((mw, t) => mw + (layers.get(name)?.[t] ?? 0)));
  }
  const traces = [...layers].map(([name, y]) => ({ name, y, style: "stack" }));
  draw({ id: "dispatch", unit: "MW", height: 420, traces: [...traces, ...data.besides] });
}

function drawCommitment() {
  const rows = units.filter((unit) => units.length <= 40 || share(unit) > 0)
    .sort((a, b) => share(b) - share(a) || sum(b.power) - sum(a.power));
  const each = (value) => rows.map((unit) => unit.power.map((mw, t) => value(unit, mw, t)));
  const heatmap = {
    type: "heatmap", x: data.edges, zmin: 0, zmax: 100, hoverongaps: false,
    z: each((unit, mw, t) => (unit.on[t] === "1" ? Math.abs(100 * mw / (unit.most[t] ?? unit.most[0])) || 0 : null)),
    text: each((unit, mw) => `${plain(unit.name)}: ${mw} MW`),
    hovertemplate: "%{text}<extra></extra>",
    colorscale: [[0, "#bcd7f0"], [1, "#12355b"]],
    colorbar: { title: { text: "% of maximum;<br>white is off" }, thickness: 14 },
  };
  const ticks = rows.length > 40 ? { title: { text: "units, by time running" } }
    : { tickvals: rows.map((_, i) => i), ticktext: rows.map((unit) => plain(unit.name.slice(0, 18))) };
  const yaxis = { autorange: "reversed", showgrid: false, zeroline: false, ...ticks };
  const height = Math.min(130 + 18 * rows.length, 620);
  draw({ id: "commitment", height, traces: [] }, [heatmap], { yaxis, hovermode: "closest", showlegend: false });
  byId("commitment").on("plotly_click", (event) => show(rows[event.points[0].y]));
}

function show(thing) {
  byId("found").textContent = thing.name;
  const most = thing.power.map((_, t) => thing.most[t] ?? thing.most[0]);
  const band = thing.band ? [{ name: "5 to 95%", style: "band", low: thing.band[0], y: thing.band[1] }] : [];
  const lines = [{ name: "output", y: thing.power }, { name: "maximum", y: most, style: "dashed" }];
  draw({ id: "unit", unit: "MW", height: 240, traces: [...band, ...lines] });
}

function find() {
  const text = byId("search").value.trim().toLowerCase();
  const matches = (...words) => words.some((word) => word.toLowerCase().includes(text));
  for (const row of document.querySelectorAll("#units tbody tr")) {
    row.hidden = !matches(row.cells[0].textContent, row.cells[1].textContent);
  }
  const thing = data.things.find((one) => one.name.toLowerCase() === text)
    ?? data.things.find((one) => matches(one.name, one.group));
  if (thing) show(thing);
  else byId("found").textContent = "no such unit";
}

if (data.things.length) {
  const grouped = data.things.some((thing) => thing.group);
  for (const name of Object.keys(GROUPINGS).slice(grouped ? 0 : 1)) byId("grouping").add(new Option(name));
  if (!grouped && data.things.length <= 12) byId("grouping").value = "unit";
  byId("grouping").addEventListener("change", drawDispatch);
  byId("search").addEventListener("input", find);
  for (const row of document.querySelectorAll("#units tbody tr")) {
    row.addEventListener("click", () => show(units.find((unit) => unit.name === row.cells[0].textContent)));
  }
  drawDispatch();
  if (units.length) drawCommitment();
  show(data.things.reduce((a, b) => (sum(b.power) > sum(a.power) ? b : a)));
}
for (const chart of data.charts) draw(chart);
