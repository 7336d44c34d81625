// Two replays side by side.

import { Refusal, getOnce, path } from "../api.js";
import { fixed } from "../numbers.js";
import { empty, note, number, pair, panel, short, table, tag, text } from "../widgets.js";

// A figure's label, its unit unless that is the currency, and its factor.
const FIGURES = {
  energy_revenue: ["Energy"],
  intraday_revenue: ["Intraday"],
  fcr_revenue: ["FCR"],
  reserve_revenue: ["Other reserves' capacity"],
  balancing_revenue: ["Energy called"],
  imbalance_revenue: ["Imbalance"],
  start_revenue: ["Unit starts"],
  wear_revenue: ["Battery wear"],
  profit: ["Profit"],
  storage_adjusted_profit: ["Profit, with the water left"],
  hindsight_profit: ["Hindsight optimum"],
  share_of_optimum: ["Share of the optimum", "%", 100],
  share_of_all_markets_optimum: ["Share of all markets' optimum", "%", 100],
  share_of_gain: ["Share of the gain over free flow", "%", 100],
  imbalance_share: ["Imbalance over delivery", "%", 100],
  injected_mwh: ["Delivered", "MWh"],
  short_mwh: ["Short", "MWh"],
  long_mwh: ["Long", "MWh"],
};

export const settingsWords = ({ controller, prices, fcr }) => `${controller}, ${prices} prices${fcr ? "" : ", no FCR"}`;

export async function comparisonPanel(first, second) {
  try {
    return compared(await getOnce(path`/replays/${first}/comparison/${second}`, ""));
  } catch (error) {
    if (error instanceof Refusal) return panel("Comparison", null, empty(error.message));
    throw error;
  }
}

function compared({ a, b, differences, like_for_like: alike }) {
  const { currency } = a.outcome;
  const sides = (heading, rows) => table([
    heading,
    number("A", (row) => fixed(row.a, 2)),
    number("B", (row) => fixed(row.b, 2)),
    number("B − A", (row) => fixed(row.a == null || row.b == null ? null : row.b - row.a, 2, "exceptZero")),
  ], rows);
  const figures = Object.entries(FIGURES).filter(([key]) => key in differences).map(([key, [label, unit, factor = 1]]) => (
    { label, unit: unit ?? currency, a: a.outcome.figures[key] * factor, b: b.outcome.figures[key] * factor }));
  const days = Object.keys({ ...a.outcome.daily_profit, ...b.outcome.daily_profit }).sort()
    .map((day) => ({ day, a: a.outcome.daily_profit[day], b: b.outcome.daily_profit[day] }));
  const names = Object.entries({ A: a, B: b }).map(([side, { id, order }]) => note(`${side}: ${id} (${settingsWords(order)})`));
  return panel("Comparison", [names, !alike && tag("Not the same portfolio and days", "warning")],
    pair(sides(text("", (row) => [row.label, note(` ${row.unit}`)]), figures), sides(short(`Profit, ${currency}`, (row) => row.day), days)));
}
