import { chart } from "../chart.js";
import { h } from "../dom.js";
import { decimalsFor } from "../numbers.js";
import { ordersPanel } from "../orders.js";
import { STEP_MS, moment, ms } from "../times.js";
import { datedLimits, levelChart, loadLimits, loadPlan, powerAxis, priceAxis, storeChart, trace } from "../trends.js";
import { empty, note, pair, panel, tag } from "../widgets.js";

export const title = "Plan";
export const tab = "Next hours";

export async function view(context) {
  const { spec, state } = context;
  const plan = await loadPlan(context);
  if (!plan) return empty("Control has made no plan yet.");
  const frame = { start: plan.edges[0], end: plan.edges.at(-1), height: 120, limits: await loadLimits(context) };
  const old = ms(state.clock.now) - ms(plan.time) > 1.34 * STEP_MS;
  const power = [
    trace("Sold", plan, plan.sold_mw, "area"),
    trace("Planned", plan, plan.injected_mw),
    spec.renewables.length > 0 && trace("Of which wind and solar", plan, plan.renewable_mw, "planned"),
  ];
  return [
    ordersPanel(context, plan),
    h("div", { class: old ? "column stale" : "column" },
      pair(
        panel("Portfolio", [note(`from ${moment(plan.time)}`), old && tag("Old plan", "critical")],
          chart({ ...frame, ...powerAxis(spec), traces: power })),
        panel("Price", note("published, then forecast"),
          chart({ ...frame, ...priceAxis(spec), traces: [trace("Price", plan, plan.price)] }))),
      spec.plants.map((plant) => plantPanel(spec, plant, plan, frame)),
      spec.batteries.map((battery) => batteryPanel(spec, battery, plan, frame))),
  ];
}

function batteryPanel(spec, battery, plan, frame) {
  const own = plan.batteries[battery.name];
  if (!own) return null;
  const prices = [
    trace("Price", plan, plan.price, "second"),
    trace("Discharge above", plan, own.discharge_above, "planned"),
    trace("Charge below", plan, own.charge_below, "dotted"),
  ];
  return panel(battery.name, null, h("div", { class: "triple" },
    storeChart(battery, frame, plan, own.energy_mwh),
    chart({ ...frame, unit: "MW", decimals: decimalsFor(battery.power_mw), traces: [trace("Discharge", plan, own.power_mw, "area")] }),
    chart({ ...frame, ...priceAxis(spec), traces: prices })));
}

export function plantPanel(spec, plant, plan, frame) {
  const own = plan.plants[plant.name];
  if (!own) return null;
  const flows = [
    trace("Turbines", plan, own.turbine_m3s, "area"),
    plant.pump && trace("Pump", plan, own.pump_m3s.map((flow) => -flow)),
    trace("Spill", plan, own.spill_m3s, "planned"),
    trace("Own inflow", plan, plan.inflow_m3s?.[plant.name] ?? [], "dotted"),
    ...datedLimits(plant, frame, "flow"),
  ];
  const prices = [
    trace("Price", plan, plan.price, "second"),
    trace("Generate above", plan, own.generate_above, "planned"),
    trace("Pump below", plan, own.pump_below, "dotted"),
  ];
  return panel(plant.name, null, h("div", { class: "triple" },
    levelChart(plant, frame, plan, own.level_m),
    chart({ ...frame, unit: "m³/s", decimals: decimalsFor(plant.flow_max_m3s), traces: flows }),
    chart({ ...frame, ...priceAxis(spec), traces: prices })));
}
