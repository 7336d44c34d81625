// The charts that several pages show: a day as it went, continued by the plan.

import { getOnce, path } from "./api.js";
import { chart, edgesOf } from "./chart.js";
import { capacityMw, decimalsFor } from "./numbers.js";
import { ms } from "./times.js";
import { priceUnit } from "./words.js";

function version({ telemetry, setpoint, settled, auctions }) {
  const stamps = [telemetry, setpoint, settled].map((event) => `${event?.time} ${event?.revision}`);
  return [...stamps, ...auctions.map((auction) => auction.status)].join();
}

export async function loadDay({ spec, state }, day) {
  const course = await getOnce(path`/portfolios/${spec.name}/days/${day}`, version(state));
  return { ...course, edges: edgesOf(course.start, course.price.map(() => 1)) };
}

export async function loadPlan({ spec, state }) {
  const plan = await getOnce(path`/portfolios/${spec.name}/plan`, version(state));
  return plan && { ...plan, edges: edgesOf(plan.time, plan.period_steps) };
}

export async function loadWeek({ spec, state }) {
  const week = await getOnce(path`/portfolios/${spec.name}/week`, version(state));
  return week && { ...week, edges: edgesOf(week.time, week.period_steps) };
}

export const loadLimits = ({ spec, state }) => getOnce(path`/portfolios/${spec.name}/limits`, version(state));

export const trace = (label, source, values, style, more) => ({ label, edges: source.edges, values, style, ...more });

export const powerAxis = (spec) => ({ unit: "MW", decimals: decimalsFor(capacityMw(spec)) + 1 });
export const priceAxis = (spec) => ({ unit: priceUnit(spec), decimals: 2 });

export function deliveryChart(spec, frame, day, plan) {
  const planned = plan?.injected_mw.map((mw, k) => (plan.edges[k] < day.edges.at(-1) ? mw : null));
  const traces = [
    trace("Sold", day, day.position_mw, "area"),
    trace("Estimated", day, day.injected_mw.map((mw, k) => (day.estimated[k] ? mw : null)), "estimated"),
    trace("Delivered", day, day.injected_mw),
    plan && trace("Planned", plan, planned, "planned"),
  ];
  return chart({ ...frame, ...powerAxis(spec), traces });
}

export const priceChart = (spec, frame, day) =>
  chart({ ...frame, ...priceAxis(spec), traces: [trace("Day-ahead price", day, day.price)] });

export function reserveChart(frame, day, { name }) {
  const { sold_mw: sold, held_mw: held, called_mw: called } = day.reserves[name];
  const traces = [trace("Sold", day, sold, "area"), trace("Held", day, held), trace("Called", day, called, "dotted")];
  return chart({ ...frame, unit: "MW", decimals: 1, traces });
}

export function storeChart(battery, frame, source, energies, style) {
  const whole = { edges: [source.edges[0], source.edges.at(-1)] };
  const traces = [trace("Full", whole, [battery.energy_mwh], "limit"), trace("Energy", source, energies, style, { atEnd: true })];
  return chart({ ...frame, unit: "MWh", decimals: decimalsFor(battery.energy_mwh) + 1, traces });
}

// The plant or grid connection, with the limits that are in force in place of its own.
export const tightened = (plant, limits) =>
  limits.filter((each) => each.plant === plant.name && each.in_force && each.limit in plant).reduce((tight, { limit, value }) =>
    ({ ...tight, [limit]: (limit.includes("_max_") ? Math.min : Math.max)(tight[limit] ?? Infinity, value) }), plant);

// Those of `frame.limits` that tighten this plant's "level" or "flow" within the frame.
export function datedLimits(plant, { start, end, limits = [] }, quantity) {
  return limits.filter((each) => each.plant === plant.name && each.limit.startsWith(quantity)).map((each) => {
    const edges = [Math.max(ms(each.next_start ?? each.start), ms(start)), Math.min(ms(each.next_end ?? each.end), ms(end))];
    return edges[0] < edges[1] && trace("Limit", { edges }, [each.value], "limit");
  });
}

export function levelChart(plant, frame, source, levels, style) {
  const whole = { edges: [source.edges[0], source.edges.at(-1)] };
  const traces = [
    trace("Top", whole, [plant.level_max_m], "limit"),
    trace("Level", source, levels, style, { atEnd: true }),
    trace("Bottom", whole, [plant.level_min_m], "limit"),
    ...datedLimits(plant, frame, "level"),
  ];
  return chart({ ...frame, unit: "m", decimals: 2, zero: false, traces });
}
