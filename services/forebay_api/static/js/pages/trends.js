import { getLater, getOnce, path } from "../api.js";
import { chart } from "../chart.js";
import { exportButton } from "../dialogs.js";
import { h } from "../dom.js";
import { decimalsFor } from "../numbers.js";
import { HOUR_MS, STEP_MS, duration, forInput, moment, ms } from "../times.js";
import { trace } from "../trends.js";
import { button, choices, empty, note, panel, right, toolbar } from "../widgets.js";

export const title = "Trends";

const SPANS = { 1: "1 h", 6: "6 h", 24: "Day", 168: "Week", 720: "Month", 8760: "Year" };
const MOST_SIGNALS = 8;
// A span that follows the clock is read again this many times in its length, and at most every few seconds.
const READS_PER_SPAN = 1440;
const SHORTEST_LIFE_MS = 3000;

export async function view({ spec, state, query, go }) {
  const url = path`/portfolios/${spec.name}`;
  const signals = await getOnce(`${url}/signals`, state.setpoint?.time);
  const chosen = chosenOf(query, signals);
  const hours = Object.hasOwn(SPANS, query.hours) ? query.hours : "24";
  const fixed = Boolean(query.from && query.to);
  const search = new URLSearchParams([...chosen.map((name) => ["signal", name]), ...(fixed ? [["from", query.from], ["to", query.to]] : [["hours", hours]])]);
  if (query.as_of) search.set("as_of", query.as_of);
  const lifeMs = Math.max(SHORTEST_LIFE_MS, ((fixed ? 24 : hours) * HOUR_MS) / READS_PER_SPAN / Math.max(1, state.clock.speed));
  const choose = (names) => go({ signals: JSON.stringify(names) });
  const [found, refusal] = attempt(() => chosen.length > 0 && getLater(`${url}/trends?${search}`, lifeMs));
  const [from, to] = fixed ? [query.from, query.to] : [ms(state.clock.now) - hours * HOUR_MS, state.clock.now].map(forInput);
  const time = (label, value, name) => h("label", {}, `${label} `, h("input", {
    type: "datetime-local", value, onchange: ({ target }) => target.value >= "1971" && go({ from, to, [name]: target.value }),
  }));
  const trendPanel = (trend) => panel(`${trend.group}: ${trend.title}`,
    right(button("Remove", () => choose(chosen.filter((name) => name !== trend.signal)))),
    trendChart(found, trend, state.clock.now, (at) => go({ as_of: new Date(at).toISOString() })));
  return [
    toolbar(
      choices(SPANS, fixed ? null : hours, (value) => go({ hours: value, from: null, to: null, as_of: null })),
      time("From", from, "from"), time("To", to, "to"),
      right(chosen.length < MOST_SIGNALS && signalPicker(signals, chosen, choose), found && exportButton("Export CSV", `${url}/trends.csv?${search}`))),
    found ? [
      note(
        found.interval_steps > 1 && `Means over ${duration(found.interval_steps * STEP_MS)}, in the band of their lowest and highest. `,
        found.forecast_at && `The forecast is that of ${moment(found.forecast_at)}; click a chart for another moment's.`),
      found.trends.map(trendPanel),
    ] : empty(refusal ?? (chosen.length ? "Loading…" : "Add a signal.")),
  ];
}

// A refused span must leave the controls that can mend it.
function attempt(read) {
  try {
    return [read(), null];
  } catch (error) {
    return [null, error.message];
  }
}

function chosenOf(query, signals) {
  const known = signals.map(({ name }) => name);
  const [given] = attempt(() => JSON.parse(query.signals).filter((name) => known.includes(name)));
  const firstAsset = signals.filter(({ group }) => group !== signals[0].group).slice(0, 2);
  return given ?? [signals[0], ...firstAsset].map(({ name }) => name);
}

function signalPicker(signals, chosen, choose) {
  const groups = Map.groupBy(signals.filter(({ name }) => !chosen.includes(name)), ({ group }) => group);
  return h("select", { "aria-label": "Add a signal", "data-key": chosen.join(), onchange: ({ target }) => choose([...chosen, target.value]) },
    h("option", {}, "Add a signal…"),
    [...groups].map(([label, each]) => h("optgroup", { label }, each.map(({ name, title }) => h("option", { value: name }, title)))));
}

function trendChart({ start, end, interval_steps: steps }, trend, now, onpick) {
  const source = { edges: [...trend.measured.map((_, k) => ms(start) + k * steps * STEP_MS), ms(end)] };
  const shape = { atEnd: trend.at_end && steps === 1 };
  const { samples } = trend;
  const size = Math.max(...[...trend.measured, ...trend.upper_limit].map(Math.abs));
  const traces = [
    trace("Range", source, trend.highest, "band", { lows: trend.lowest }),
    trace("Upper limit", source, trend.upper_limit, "limit"),
    trace("Lower limit", source, trend.lower_limit, "limit"),
    trace(trend.ordered_title, source, trend.ordered, "second"),
    trace("Forecast", source, trend.forecast, "planned", shape),
    samples && trace("Readings", { edges: [samples.time_s[0], ...samples.time_s].map((s) => 1000 * s) }, samples.values, "fine", { atEnd: true }),
    trace(samples ? "Quarter-hours" : "Actual", source, trend.measured, "", shape),
  ];
  const exact = trend.at_end || trend.unit === "Hz";
  const decimals = trend.unit === "Hz" ? 3 : Math.max(exact ? 2 : 0, decimalsFor(size) + 1);
  return chart({ start, end, now, unit: trend.unit, decimals, zero: !exact, traces, onpick });
}
