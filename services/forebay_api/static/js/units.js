// Each named unit of the plants: its range, its order and its reading.

import { fixed, sized } from "./numbers.js";
import { quarter } from "./times.js";
import { note, number, panel, short, table, tag, text } from "./widgets.js";

export const namedUnits = (plant) => (Array.isArray(plant.units) ? plant.units : []);

function service({ unit, order }) {
  const share = order?.unit_share[unit.name] ?? 1;
  if (share === 0 || order?.available_share === 0) return tag("Out", "warning");
  return share < 1 ? tag(`${fixed(100 * share, 0)} % available`, "warning") : order && (order.unit_m3s[unit.name] > 0 ? "To run" : "To stand");
}

export function unitsPanel({ spec, state: { setpoint, telemetry } }) {
  const rows = spec.plants.flatMap((plant) => namedUnits(plant).map((unit) =>
    ({ plant, unit, order: setpoint?.plants[plant.name], reading: telemetry?.plants[plant.name]?.units[unit.name] })));
  const columns = [
    short("Plant", ({ plant }) => plant.name),
    short("Unit", ({ unit }) => unit.name),
    number("Range\nm³/s", ({ unit }) => `${unit.flow_min_m3s} to ${unit.flow_max_m3s}`),
    number("Forbidden\nm³/s", ({ unit }) => unit.forbidden_m3s.map((zone) => zone.join(" to ")).join(", ")),
    number("Set-point\nm³/s", ({ unit, order }) => sized(order?.unit_m3s[unit.name], unit.flow_max_m3s)),
    number("Measured\nm³/s", ({ unit, reading }) => sized(reading?.turbine_m3s, unit.flow_max_m3s)),
    number("Measured\nMW", ({ plant, reading }) => sized(reading?.power_mw, plant.power_max_mw)),
    text("Order", service),
  ];
  const times = [setpoint && `set-points for ${quarter(setpoint.time)}`, telemetry && `measured ${quarter(telemetry.time)}`];
  return rows.length > 0 && panel("Units", note(times.filter(Boolean).join("; ")), table(columns, rows));
}
