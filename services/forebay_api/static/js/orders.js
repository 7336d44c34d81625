// The set-point in force, and the reasons for it.

import { cents, fixed, sized } from "./numbers.js";
import { reason } from "./reasons.js";
import { STEP_MS, clock, ms, quarter } from "./times.js";
import { note, number, panel, right, short, table, tag, text } from "./widgets.js";
import { priceUnit, reservesOf } from "./words.js";

// A new round takes a moment to answer.
const ANSWER_MS = STEP_MS / 3;

export function ordersPanel({ spec, state }, plan) {
  const { setpoint } = state;
  const rows = setpoint ? spec.plants.filter(({ name }) => setpoint.plants[name]).map((plant) => ({ plant, ...setpoint.plants[plant.name] })) : [];
  const expired = setpoint && ms(state.clock.now) > ms(setpoint.expires_at) + ANSWER_MS;
  const worth = plan?.time === setpoint?.time ? plan?.marginal_price : undefined;
  const has = (part) => spec.plants.some((plant) => plant[part]);
  const columns = [
    short("Plant", ({ plant }) => [plant.name, " ", spec.advisory.includes(plant.name) && tag("advisory")]),
    number("Turbines\nm³/s", (row) => sized(row.turbine_m3s, row.plant.flow_max_m3s)),
    has("pump") && number("Pump\nm³/s", (row) => sized(row.plant.pump && row.pump_m3s, row.plant.flow_max_m3s)),
    has("units") && number("Units", (row) => fixed(row.units_on, 0)),
    number("Power\nMW", (row) => sized(row.planned_mw, row.plant.power_max_mw)),
    ...reserveColumns(spec),
    number(`Water value\n${spec.market.currency}/1000 m³`, (row) => cents(row.water_value_per_m3 && row.water_value_per_m3 * 1000)),
    number(`Generate above\n${priceUnit(spec)}`, (row) => cents(row.generate_above)),
    has("pump") && number(`Pump below\n${priceUnit(spec)}`, (row) => cents(row.pump_below)),
    text("Why", (row) => why(row, worth, state)),
  ];
  const curtailed = Object.entries(setpoint?.renewable_limit_mw ?? {}).map(([name, mw]) => `${name} to ${sized(mw, mw)} MW`);
  const extras = setpoint && [
    note(quarter(setpoint.time)),
    expired && tag(`Expired at ${clock(setpoint.expires_at)}`, "critical"),
    setpoint.fallback && tag("Safe rule", "warning"),
    curtailed.length > 0 && tag(`${spec.connections.length ? "Caps" : "Curtails"} ${curtailed.join(", ")}`),
    worth != null && right(note(`One more MWh is now worth ${cents(worth)} ${priceUnit(spec)}`)),
  ];
  const batteries = setpoint && spec.batteries.length > 0 && batteriesTable(spec, state);
  const shown = panel("Set-points", extras,
    (rows.length > 0 || !batteries) && table(columns, rows, { none: setpoint ? "No hydro plants." : "None yet." }), batteries);
  shown.classList.toggle("stale", Boolean(expired));
  return shown;
}

// An order or a reading has FCR in a field of its own, and any other reserve by its name.
export const heldMw = (holder, { name }) => holder[`${name}_mw`] ?? holder.reserve_mw[name] ?? 0;

const reserveColumns = (spec) => reservesOf(spec).map((reserve) => number(`${reserve.heading}\nMW`, (row) => fixed(heldMw(row, reserve), 1)));

export const doubt = (reading) => reading && reading.quality !== "good" && tag(reading.quality, "warning");

function batteriesTable(spec, { setpoint, telemetry }) {
  const rows = spec.batteries.filter(({ name }) => setpoint.batteries[name]).map((battery) => ({ battery, ...setpoint.batteries[battery.name] }));
  const stored = ({ battery: { name, energy_mwh: full } }) => [sized(telemetry?.batteries[name]?.energy_mwh, full / 10), note(` of ${full}`)];
  return table([
    short("Battery", ({ battery: { name } }) => [name, " ", doubt(telemetry?.batteries[name])]),
    number("Stored\nMWh", stored),
    number("Power\nMW", (row) => sized(row.power_mw, row.battery.power_mw)),
    ...reserveColumns(spec),
    number(`Discharge above\n${priceUnit(spec)}`, (row) => cents(row.discharge_above)),
    number(`Charge below\n${priceUnit(spec)}`, (row) => cents(row.charge_below)),
    text("Limit", (row) => (row.available_share === 0 ? tag("Full outage", "warning") : row.binding.join(", "))),
  ], rows);
}

function why(order, worth, { setpoint, manual, telemetry }) {
  // Control also holds a plant that it cannot see, as if on manual.
  const isBlind = telemetry?.plants[order.plant.name]?.quality !== "good" && !manual.some(({ plant }) => plant === order.plant.name);
  if (order.manual) return tag(isBlind ? "No trusted reading: passes on its inflow" : "On manual", "warning");
  if (order.available_share === 0) return tag("Full outage", "warning");
  return reason(order, worth, setpoint.fallback);
}
