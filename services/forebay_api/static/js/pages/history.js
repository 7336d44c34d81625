import { path } from "../api.js";
import { chart } from "../chart.js";
import { exportButton } from "../dialogs.js";
import { decimalsFor } from "../numbers.js";
import { addDays } from "../times.js";
import { deliveryChart, levelChart, loadDay, loadLimits, priceChart, reserveChart, storeChart, trace } from "../trends.js";
import { button, dayPicker, pair, panel, right, toolbar } from "../widgets.js";
import { reservesOf } from "../words.js";

export const title = "History";

export async function view(context) {
  const { spec, state, go } = context;
  const chosen = context.query.day ?? context.today;
  const day = await loadDay(context, chosen);
  const frame = { start: day.start, end: day.end, now: state.clock.now, height: 130, limits: await loadLimits(context) };
  const powerChart = (own, size) =>
    chart({ ...frame, unit: "MW", decimals: decimalsFor(size), traces: [trace("Power", day, own.power_mw, "area")] });
  const plantPanel = (plant) => {
    const own = day.plants[plant.name];
    return own && panel(plant.name, null, pair(levelChart(plant, frame, day, own.level_m), powerChart(own, plant.power_max_mw)));
  };
  const batteryPanel = (battery) => {
    const own = day.batteries[battery.name];
    return own && panel(battery.name, null, pair(storeChart(battery, frame, day, own.energy_mwh), powerChart(own, battery.power_mw)));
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
      reservesOf(spec).map((reserve) => panel(reserve.heading, null, reserveChart(frame, day, reserve)))),
    spec.plants.map(plantPanel),
    spec.batteries.map(batteryPanel),
  ];
}
