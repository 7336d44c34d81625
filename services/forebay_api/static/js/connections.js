// The grid connections: what passed each, against the limits in force.

import { sized } from "./numbers.js";
import { quarter } from "./times.js";
import { tightened } from "./trends.js";
import { note, number, panel, short, table, tag, text } from "./widgets.js";

// Meters differ by this much, so a connection that is just full is not marked as over.
const METER_SHARE = 0.005;

export function connectionsPanel({ spec, state: { telemetry } }, limits) {
  if (!spec.connections.length) return null;
  const powerOf = (name) => (telemetry.plants[name] ?? telemetry.batteries[name])?.power_mw ?? telemetry.renewable_mw[name] ?? 0;
  const rows = spec.connections.map((own) =>
    ({ own, now: tightened(own, limits), mw: telemetry && own.assets.reduce((total, name) => total + powerOf(name), 0) }));
  const net = ({ now, mw }) => {
    const limit = mw > 0 ? now.export_max_mw : now.import_max_mw;
    const isOver = limit != null && Math.abs(mw) > limit + METER_SHARE * spec.capacity_mw;
    return isOver ? tag(sized(mw, spec.capacity_mw), "warning") : sized(mw, spec.capacity_mw);
  };
  const most = (key) => ({ own, now }) => [now[key] !== own[key] && tag("limit"), " ", now[key] == null ? note("none") : String(now[key])];
  const columns = [
    short("Connection", ({ own }) => own.name),
    text("Assets", ({ own }) => own.assets.join(", ")),
    number("Exported\nMW", net),
    number("Export limit\nMW", most("export_max_mw")),
    number("Import limit\nMW", most("import_max_mw")),
  ];
  return panel("Grid connections", telemetry && note(`measured ${quarter(telemetry.time)}; limits as now`), table(columns, rows));
}
