// The ponds, drawn from upstream on the left to downstream on the right, each branch in a row of its own.

import { h, onPhone, svg } from "./dom.js";
import { fixed, sized } from "./numbers.js";

const [WIDTH, GAP, DROP, LINE] = [232, 84, 14, 18];
const TANK = { x: 10, y: 34, width: 48 };

// The plants come with the limits that are in force.
export function cascade(plants, state) {
  const places = layOut(plants);
  const height = 44 + LINE * Math.max(5, ...plants.map((plant) => figures(plant, state).length));
  if (onPhone()) return h("div", { class: "column" }, plants.map((plant) => card(plant, state, height)));
  const corner = (name) => {
    const { column, row } = places.get(name);
    return [2 + column * (WIDTH + GAP), 20 + row * (height + 28) + column * DROP];
  };
  const corners = plants.map((plant) => corner(plant.name));
  const size = [Math.max(...corners.map(([x]) => x)) + WIDTH + GAP, Math.max(...corners.map(([, y]) => y)) + height + 4];
  const attributes = { class: "cascade", viewBox: `0 0 ${size.join(" ")}`, width: size[0] * 0.7, height: size[1] };
  return h("div", { class: "scroll" }, svg("svg", attributes,
    plants.map((plant) => river(plant, state, corner, height)),
    plants.map((plant) => pond(plant, state, corner(plant.name), height))));
}

// On a phone, the ponds are one below the other, upstream first.
function card(plant, state, height) {
  const top = flags(plant, state).level ? 20 : 2;
  return svg("svg", { class: "cascade", viewBox: `0 0 ${WIDTH + 4} ${top + height + 2}` }, pond(plant, state, [2, top], height));
}

// The longest branch keeps its outlet's row.
function layOut(plants) {
  const above = (name) => plants.filter((plant) => plant.downstream === name);
  const reach = (plant) => 1 + Math.max(0, ...above(plant.name).map(reach));
  const places = new Map();
  let rows = 0;
  const place = (plant, column) => {
    places.set(plant.name, { column, row: rows });
    const branches = above(plant.name).sort((a, b) => reach(b) - reach(a));
    branches.forEach((branch) => place(branch, column - 1));
    if (!branches.length) rows += 1;
  };
  above(null).forEach((outlet) => place(outlet, reach(outlet) - 1));
  return places;
}

function figures(plant, state) {
  const reading = state.telemetry?.plants[plant.name];
  const flow = (value) => [sized(value, plant.flow_max_m3s), "m³/s"];
  return [
    ["Level", fixed(reading?.level_m, 2), "m"],
    ["Power", sized(reading?.power_mw, plant.power_max_mw), "MW"],
    ["Turbines", ...flow(reading?.turbine_m3s)],
    plant.pump && ["Pump", ...flow(reading?.pump_m3s)],
    ["Spill", ...flow(reading?.spill_m3s)],
    ["Own inflow", ...flow(state.inflow_m3s[plant.name] ?? (reading && 0))],
    plant.units && ["Units on", fixed(reading?.units_on, 0), `of ${plant.units.count ?? plant.units.length}`],
  ].filter(Boolean);
}

function flags(plant, state) {
  const [reading, order] = [state.telemetry?.plants[plant.name], state.setpoint?.plants[plant.name]];
  const alarms = state.alarms.filter((alarm) => alarm.about === plant.name && !alarm.returned);
  const words = [
    alarms.length > 0 && "alarm",
    reading && reading.quality !== "good" && reading.quality,
    state.manual.some((held) => held.plant === plant.name) && "manual",
    order?.available_share < 1 && `${fixed(100 * (1 - order.available_share), 0)} % out`,
  ].filter(Boolean);
  const level = alarms.some((alarm) => alarm.severity === "critical") ? "critical" : words.length ? "warning" : "";
  return { words: words.join(" · ").toUpperCase(), level };
}

function pond(plant, state, [x, y], height) {
  const { words, level } = flags(plant, state);
  const name = plant.name.length > 26 ? `${plant.name.slice(0, 25)}…` : plant.name;
  return svg("g", { class: level, transform: `translate(${x} ${y})`, role: "group", "aria-label": plant.name },
    svg("title", {}, `${plant.name}: its level may range from ${plant.level_min_m} to ${plant.level_max_m} m`),
    svg("rect", { class: "body", width: WIDTH, height, rx: 3 }),
    svg("text", { class: "title", x: 10, y: 21 }, name),
    tank(plant, state.telemetry?.plants[plant.name]?.level_m, height - TANK.y - 10),
    figures(plant, state).map(([label, value, unit], k) => svg("g", { transform: `translate(0 ${46 + k * LINE})` },
      svg("text", { class: "minor", x: 66 }, label),
      svg("text", { class: "value", x: 192, "text-anchor": "end" }, value),
      svg("text", { class: "minor", x: 197 }, unit))),
    level && [
      svg("rect", { class: "flag", x: -1.5, y: -18, width: WIDTH + 3, height: 18 }),
      svg("text", { x: 10, y: -4 }, words),
    ]);
}

// The band between the two marks fills all but a margin, so that a level beyond it shows.
function tank(plant, levelM, height) {
  const margin = 15;
  const share = (levelM - plant.level_min_m) / (plant.level_max_m - plant.level_min_m || 1);
  const surface = Math.min(height, Math.max(0, height - margin - share * (height - 2 * margin)));
  const mark = (y, textY, value) => [
    svg("line", { class: "mark", x2: TANK.width, y1: y, y2: y }),
    svg("text", { class: "minor", x: TANK.width / 2, y: textY, "text-anchor": "middle" }, value.toFixed(value < 1000 ? 2 : 1)),
  ];
  return svg("g", { transform: `translate(${TANK.x} ${TANK.y})` },
    levelM != null && svg("rect", { class: "water", y: surface, width: TANK.width, height: height - surface }),
    mark(margin, margin - 4, plant.level_max_m),
    mark(height - margin, height - 3, plant.level_min_m),
    svg("path", { class: "wall", d: `M0 0V${height}H${TANK.width}V0` }));
}

// While the pump lifts more than the plant releases, the arrow points upstream.
function river(plant, state, corner, height) {
  const reading = state.telemetry?.plants[plant.name];
  const flow = reading && reading.turbine_m3s + reading.spill_m3s - reading.pump_m3s;
  const [left, top] = corner(plant.name);
  const [x, y] = [left + WIDTH, top + height / 2];
  const endY = plant.downstream == null ? y : corner(plant.downstream)[1] + height / 2;
  const [from, to] = flow < 0 ? [x + 8, x + GAP] : [x, x + GAP - 10];
  return svg("g", {},
    svg("path", { class: "river", d: `M${from} ${y}H${x + GAP - 18}V${endY}H${to}` }),
    svg("path", { class: "arrow", d: flow < 0 ? `M${x} ${y}l11 -8v16Z` : `M${x + GAP} ${endY}l-11 -8v16Z` }),
    svg("text", { class: "value", x: x + 33, y: y - 24, "text-anchor": "middle" }, sized(flow && Math.abs(flow), plant.flow_max_m3s)),
    svg("text", { class: "minor", x: x + 33, y: y - 10, "text-anchor": "middle" }, flow < 0 ? "m³/s up" : "m³/s"),
    plant.delay_minutes > 0 &&
      svg("text", { class: "minor", x: x + 33, y: y + 19, "text-anchor": "middle" }, `${plant.delay_minutes} min`));
}
