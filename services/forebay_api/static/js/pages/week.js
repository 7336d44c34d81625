import { get, path } from "../api.js";
import { chart } from "../chart.js";
import { cents } from "../numbers.js";
import { moment } from "../times.js";
import { loadLimits, loadWeek, powerAxis, priceAxis, trace } from "../trends.js";
import { empty, note, pair, panel } from "../widgets.js";
import { priceUnit } from "../words.js";
import { plantPanel } from "./plan.js";

export const title = "Week ahead";
export const section = "plan";

export async function view(context) {
  const { spec, state } = context;
  const week = await loadWeek(context);
  if (!week) return empty("There is no week-ahead plan yet.");
  const frame = { start: week.edges[0], end: week.edges.at(-1), now: state.clock.now, height: 120, limits: await loadLimits(context) };
  const outages = await get(path`/portfolios/${spec.name}/outages`);
  return [
    outages.some((outage) => outage.end == null) && note("This plan assumes that an outage without an end is over within a few days."),
    pair(
      panel("Portfolio", note(`planned on ${moment(week.known_at)}; its water values end the shorter plans`),
        chart({ ...frame, ...powerAxis(spec), traces: [trace("Planned", week, week.injected_mw, "area")] })),
      panel("Price", note(`published, then forecast; usually ${cents(week.usual_price)} ${priceUnit(spec)}`),
        chart({ ...frame, ...priceAxis(spec), traces: [trace("Price", week, week.price)] }))),
    spec.plants.map((plant) => plantPanel(spec, plant, week, frame)),
  ];
}
