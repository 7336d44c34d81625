// A chart over time. It is laid out in shares of its width, so it needs no measuring and no redrawing on a resize.

import { h, onPhone, svg } from "./dom.js";
import { fixed } from "./numbers.js";
import { HOUR_MS, STEP_MS, clock, date, midnightOf, moment, ms } from "./times.js";

const readout = document.getElementById("readout");

// A trace holds values[k] from edges[k] to edges[k + 1]; with `atEnd`, it reaches that value at the end.
// With `lows`, it is a band from those up to its values. `onpick` gets the time that is clicked.
export function chart({ start, end, now, unit, decimals, traces, height = 150, zero = true, onpick }) {
  const shown = traces.filter((trace) => trace && trace.values.some((value) => value != null));
  const values = shown.flatMap((trace) => [...trace.values, ...(trace.lows ?? [])].filter((value) => value != null));
  const { ticks, places } = scale(zero || !values.length ? [0, ...values] : values, decimals);
  const [first, last] = [ms(start), ms(end)];
  const x = (time) => round((100 * (time - first)) / (last - first));
  const y = (value) => round((height * (ticks.at(-1) - value)) / (ticks.at(-1) - ticks[0]));
  const upright = (time, kind) => svg("line", { class: kind, x1: `${x(time)}%`, x2: `${x(time)}%`, y2: height });
  const timeAt = (event) => {
    const box = event.currentTarget.getBoundingClientRect();
    return first + ((last - first) * (event.clientX - box.left)) / box.width;
  };
  const onpointermove = (event) => showReadout(event, timeAt(event), shown, unit, decimals);
  const onclick = (event) => onpick?.(timeAt(event));
  const label = `${shown.map((trace) => trace.label).join(", ")} in ${unit}`;
  const plot = svg("svg", { height, role: "img", "aria-label": label, onclick, onpointermove, onpointerleave: hideReadout },
    ticks.map((tick) => [
      svg("line", { class: tick ? "grid" : "grid strong", x2: "100%", y1: y(tick), y2: y(tick) }),
      svg("text", { class: "minor", x: -6, y: y(tick) + 4, "text-anchor": "end" }, fixed(tick, places)),
    ]),
    timeTicks(first, last).map(([time, text, strong]) => [
      upright(time, strong ? "grid strong" : "grid"),
      svg("text", { class: "minor", x: `${x(time)}%`, y: height + 16, "text-anchor": "middle" }, text),
    ]),
    svg("svg", { viewBox: `0 -1 100 ${height + 2}`, y: -1, height: height + 2, preserveAspectRatio: "none" },
      shown.map((trace) => svg("path", { class: `trace ${trace.style ?? ""}`, d: outline(trace, x, y) }))),
    now != null && first <= ms(now) && ms(now) <= last && upright(ms(now), "now"));
  return h("figure", { class: "chart" }, legend(shown, unit), h("div", { class: "plot" }, plot));
}

export const edgesOf = (start, steps) =>
  steps.reduce((edges, count) => (edges.push(edges.at(-1) + count * STEP_MS), edges), [ms(start)]);

export function hideReadout() {
  readout.hidden = true;
}

const round = (value) => Math.round(value * 100) / 100;
const isArea = (trace) => ["area", "estimated", "band"].includes(trace.style);

// Round values that span these, and the decimals that tell them apart.
export function scale(values, decimals, intervals = 5) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const rough = Math.max((high - low) / intervals, 10 ** -decimals);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.floor(low / step + 1e-6);
  const count = Math.max(1, Math.ceil(high / step - 1e-6) - first);
  const places = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  return { ticks: Array.from({ length: count + 1 }, (_, k) => (first + k) * step), places };
}

function timeTicks(first, last) {
  const hours = (last - first) / HOUR_MS;
  const most = onPhone() ? 4 : 8;
  if (hours > 12 * most) {
    const every = Math.ceil(hours / 24 / (most - 1)) * 24 * HOUR_MS;
    const noon = midnightOf(first - 1) + 36 * HOUR_MS;
    const midnights = Array.from({ length: Math.ceil((last - first) / every) }, (_, k) => midnightOf(noon + k * every));
    return midnights.filter((time) => time <= last).map((time) => [time, date(time).replace(/^\S+ /, ""), false]);
  }
  const every = [5, 15, 30, 60, 120, 240, 360, 720].find((minutes) => (60 * hours) / minutes <= most);
  const [stride, ticks] = [Math.min(every * 60000, STEP_MS), []];
  for (let time = Math.ceil(first / stride) * stride; time <= last; time += stride) {
    const [hour, minute] = clock(time).split(":").map(Number);
    const midnight = !hour && !minute;
    if ((60 * hour + minute) % every === 0) ticks.push([time, midnight ? date(time).slice(0, 3) : clock(time), midnight]);
  }
  return ticks;
}

function outline(trace, x, y) {
  const { edges, values, lows, atEnd } = trace;
  return values.map((value, k) => {
    if (value == null) return "";
    if (lows) return `M${x(edges[k])} ${y(value)}H${x(edges[k + 1])}V${y(lows[k])}H${x(edges[k])}Z`;
    const [opens, closes] = [values[k - 1] == null, values[k + 1] == null];
    if (atEnd) return `${opens ? "M" : "L"}${x(edges[k + 1])} ${y(value)}`;
    const from = opens ? `M${x(edges[k])} ${y(isArea(trace) ? 0 : value)}` : "";
    return `${from}V${y(value)}H${x(edges[k + 1])}${closes && isArea(trace) ? `V${y(0)}Z` : ""}`;
  }).join("");
}

function legend(traces, unit) {
  const sample = (trace) => svg("svg", { width: 22, height: 10 },
    svg("path", { class: `trace ${trace.style ?? ""}`, d: isArea(trace) ? "M0 0H22V10H0Z" : "M0 5H22" }));
  const named = traces.filter((trace) => trace.style !== "limit");
  return h("figcaption", {}, h("span", {}, unit), named.map((trace) => h("span", {}, sample(trace), trace.label)));
}

function showReadout(event, time, traces, unit, decimals) {
  const lines = traces.flatMap(({ label, edges, values, lows }) => {
    const k = edges.findLastIndex((edge) => edge <= time);
    const value = values[k];
    return value == null ? [] : `${label}: ${lows ? `${fixed(lows[k], decimals)} to ` : ""}${fixed(value, decimals)} ${unit}`;
  });
  readout.textContent = [moment(Math.floor(time / STEP_MS) * STEP_MS), ...lines].join("\n");
  readout.hidden = false;
  readout.style.left = `${Math.min(event.clientX + 14, innerWidth - readout.offsetWidth - 20)}px`;
  readout.style.top = `${Math.min(event.clientY + 14, innerHeight - readout.offsetHeight - 8)}px`;
}
