"use strict";
const { times, groups } = JSON.parse(document.getElementById("data").textContent);
const plots = [];
const wholePeriod = [times[0], times.at(-1)];
let span = wholePeriod;

function trace(line) {
  return {
    x: line.x ?? times,
    y: line.values,
    name: line.name,
    mode: line.dotted ? "markers" : "lines",
    marker: { color: line.colour, size: 5, opacity: 0.7 },
    line: { color: line.colour, width: line.filled ? 0.6 : 1.3, shape: line.sloped ? "linear" : "hv" },
    fill: line.filled ? "tozeroy" : "none",
    showlegend: line.unlisted ? false : undefined,
    visible: line.hidden ? "legendonly" : true,
  };
}

function layout(chart) {
  const grid = { gridcolor: "#edf0f4", zerolinecolor: "#c9d1da" };
  const band = { type: "rect", xref: "paper", x0: 0, x1: 1, layer: "below", fillcolor: "#1f6fb212", line: { width: 0 } };
  const overTime = {
    height: 220,
    margin: { l: 56, r: 12, t: 26, b: 40 },
    font: { family: "system-ui, sans-serif", size: 12, color: "#5d6b7a" },
    hovermode: "x unified",
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom", traceorder: "normal" },
    xaxis: { ...grid, type: "date", range: [...span], hoverformat: "%a %d %b %Y, %H:%M" },
    yaxis: { ...grid, fixedrange: true, range: chart.range, exponentformat: "none", hoverformat: ",~f" },
    shapes: chart.band ? [{ ...band, y0: chart.band[0], y1: chart.band[1] }] : [],
  };
  if (!chart.across) return overTime;
  const barred = { ...band, xref: "x", yref: "paper", y0: 0, y1: 1, fillcolor: "#b3261e14" };
  return {
    ...overTime,
    hovermode: "closest",
    xaxis: { ...grid, fixedrange: true, exponentformat: "none", title: { text: chart.across, font: { size: 12 } } },
    shapes: (chart.barred ?? []).map(([x0, x1]) => ({ ...barred, x0, x1 })),
  };
}

function zoomAll(newSpan) {
  if (String(newSpan) === String(span)) return;
  span = [...newSpan];
  for (const plot of plots) Plotly.relayout(plot, { "xaxis.range": [...span] });
}

function addFigure(place, chart) {
  const figure = place.appendChild(document.createElement("figure"));
  figure.appendChild(document.createElement("figcaption")).textContent = `${chart.title}, ${chart.unit}`;
  return figure.appendChild(document.createElement("div"));
}

async function draw(place) {
  if (place.childElementCount) return;
  const charts = groups[place.dataset.group];
  const targets = charts.map((chart) => addFigure(place, chart));
  for (const [n, plot] of targets.entries()) {
    const options = { displayModeBar: false, responsive: true, doubleClick: false, showTips: false };
    await Plotly.newPlot(plot, charts[n].lines.map(trace), layout(charts[n]), options);
    if (charts[n].across) continue;
    plots.push(plot);
    plot.on("plotly_relayout", (change) => "xaxis.range[0]" in change && zoomAll(plot.layout.xaxis.range));
    plot.on("plotly_doubleclick", () => zoomAll(wholePeriod));
  }
}

for (const place of document.querySelectorAll(".charts")) {
  const fold = place.closest("details");
  if (!fold || fold.open) draw(place);
  fold?.addEventListener("toggle", () => fold.open && draw(place));
}
