import { path } from "../api.js";
import { chart } from "../chart.js";
import { exportButton } from "../dialogs.js";
import { decimalsFor } from "../numbers.js";
import { addDays } from "../times.js";
import { deliveryChart, levelChart, loadDay, priceChart, reserveChart, trace } from "../trends.js";
import { button, dayPicker, pair, panel, right, toolbar } from "../widgets.js";

export const title = "History";

export async function view(context) {
  const { spec, state, go } = context;
  const chosen = context.query.day ?? context.today;
  const day = await loadDay(context, chosen);
  const frame = { start: day.start, end: day.end, now: state.clock.now, height: 130 };
  const plantPanel = (plant) => {
    const { level_m: levels, power_mw: power } = day.plants[plant.name];
    const axis = { unit: "MW", decimals: decimalsFor(plant.power_max_mw) };
    return panel(plant.name, null,
      pair(levelChart(plant, frame, day, levels), chart({ ...frame, ...axis, traces: [trace("Power", day, power, "area")] })));
  };
  return [
    toolbar(
      dayPicker("Day", chosen, (value) => go({ day: value })),
      button("Earlier", () => go({ day: addDays(chosen, -1) })),
      button("Later", () => go({ day: addDays(chosen, 1) })),
      right(exportButton("Export quarter-hours", path`/portfolios/${spec.name}/days/${chosen}/settlement.csv`))),
    pair(
      panel("Position and delivery", null, deliveryChart(spec, frame, day)),
      panel("Price", null, priceChart(spec, frame, day)),
      spec.markets.includes("fcr") && panel("FCR", null, reserveChart(frame, day))),
    spec.plants.map(plantPanel),
  ];
}
