import { get, path, send } from "../api.js";
import { edgesOf } from "../chart.js";
import { withPreview } from "../consequences.js";
import { ask, checkbox, commentField, explain, field, select, warning } from "../dialogs.js";
import { h, show } from "../dom.js";
import { decimalsFor, fixed, sized } from "../numbers.js";
import { doubt } from "../orders.js";
import { HOUR_MS, STEP_MS, forInput, moment, ms } from "../times.js";
import { levelChart, loadLimits, tightened } from "../trends.js";
import { namedUnits, unitsPanel } from "../units.js";
import { note, number, panel, right, short, table, tag, text } from "../widgets.js";
import { LIMITS } from "../words.js";

export const title = "Plants";

export async function view(context) {
  const [outages, limits] = await Promise.all([get(path`/portfolios/${context.spec.name}/outages`), loadLimits(context)]);
  return [plantsPanel(context, limits), unitsPanel(context), outagesPanel(context, outages.map((outage) => ({ start: outage.time, ...outage })))];
}

function plantsPanel(context, limits) {
  const { spec, state } = context;
  const action = context.as("dispatcher");
  const readings = state.telemetry?.plants ?? {};
  const held = (plant) => state.manual.find((order) => order.plant === plant.name);
  const order = (plant) => state.setpoint?.plants[plant.name];
  const mode = (plant) => {
    const manual = held(plant);
    if (!manual) return spec.advisory.includes(plant.name) ? "Advisory: nothing is written to it" : "Automatic";
    return [tag("Manual", "warning"), ` ${manual.turbine_m3s} m³/s until ${moment(manual.expires_at)}, by ${manual.by}`];
  };
  const range = (keys, spell) => (plant) => {
    const tight = tightened(plant, limits);
    return [keys.some((key) => tight[key] !== plant[key]) && tag("limit"), " ", keys.map((key) => spell(tight[key])).join(" to ")];
  };
  const columns = [
    short("Plant", (plant) => plant.name),
    number("Level\nm", ({ name }) => [doubt(readings[name]), " ", fixed(readings[name]?.level_m, 2)]),
    number("Level range\nm", range(["level_min_m", "level_max_m"], (level) => fixed(level, 2))),
    number("Turbine range\nm³/s", range(["flow_min_m3s", "flow_max_m3s"], String)),
    number("Rating\nMW", (plant) => sized(plant.power_max_mw, plant.power_max_mw)),
    number("Available\n%", (plant) => fixed(order(plant) && 100 * order(plant).available_share, 0)),
    number("Set-point\nm³/s", (plant) => sized(order(plant)?.turbine_m3s, plant.flow_max_m3s)),
    text("Mode", mode),
    number("", (plant) => [
      held(plant) && action("Return to control", () => release(context, plant)),
      action(held(plant) ? "Change" : "Put on manual", () => hold(context, plant, order(plant), limits)),
    ]),
  ];
  return panel("Plants", state.telemetry && note(`levels of ${moment(ms(state.telemetry.time) + STEP_MS)}`),
    table(columns, spec.plants, { none: "No hydro plants.", key: (plant) => plant.name }));
}

function hold({ spec, state }, plant, order, limits) {
  const url = path`/portfolios/${spec.name}/plants/${plant.name}/manual`;
  const range = { min: 0, max: plant.flow_max_m3s, value: order?.turbine_m3s.toFixed(decimalsFor(plant.flow_max_m3s)) };
  const expiry = forInput(ms(state.clock.now) + 2 * HOUR_MS);
  const preview = h("div", { class: "column", role: "status" });
  let asked = 0;
  const oninput = async () => {
    const [mine, [flow, until]] = [++asked, inputs.querySelectorAll("input")];
    const search = new URLSearchParams({ turbine_m3s: flow.value, expires_at: until.value });
    const shown = await get(`${url}/preview?${search}`).then((found) => previewOf(plant, limits, found), () => note("No preview."));
    if (mine === asked) show(preview, shown);
  };
  const inputs = h("div", { class: "column", oninput },
    field("Turbine flow, m³/s", "flow", { type: "number", step: "any", required: true, ...range }),
    field(`Until (${spec.timezone})`, "expires_at", { type: "datetime-local", required: true, value: expiry }));
  const fields = [
    explain("The turbines ramp to this flow and hold it, whatever that does to the level. Control plans the other plants around it."),
    inputs,
    preview,
    commentField(),
  ];
  ask(`Put ${plant.name} on manual`, fields, "Hold this flow", ({ flow, ...rest }) =>
    send("PUT", url, { turbine_m3s: Number(flow), ...rest }));
  oninput();
}

function conflictWords({ limit, value, at }) {
  const [words, unit] = LIMITS[limit];
  const effect = limit === "flow_max_m3s" ? "holds the turbines below this order" : "will be broken";
  return `A limit (${words.toLowerCase()} ${value} ${unit}) ${effect} from ${moment(at)}.`;
}

function previewOf(plant, limits, { start, until, level_m: levels, empty_at: emptyAt, spills_at: spillsAt, conflicts }) {
  return [
    levelChart(plant, { start, end: until, height: 80, limits }, { edges: edgesOf(start, levels.map(() => 1)) }, levels, "planned"),
    conflicts.map((conflict) => warning(conflictWords(conflict))),
    emptyAt && warning(`The pond will be empty by ${moment(emptyAt)}.`),
    spillsAt && warning(`The pond will be full, and spill, by ${moment(spillsAt)}.`),
    note(`${fixed(levels.at(-1), 2)} m on ${moment(until)}, if the river above follows the present plan.`),
  ];
}

function release({ spec }, plant) {
  ask(`Return ${plant.name} to control`, explain("Control plans it again at once."), "Return", () =>
    send("DELETE", path`/portfolios/${spec.name}/plants/${plant.name}/manual`));
}

const whatIsOut = ({ plant, unit }) => (unit ? `${plant}, unit ${unit}` : plant);
const reported = ({ known_at: known, start }) => (ms(known) < ms(start) ? `Announced on ${moment(known)}` : "Reported by a feed");

// No name has a slash, so one value can name a unit and its plant.
const choiceOf = ({ plant, unit }) => (unit ? `${plant}/${unit}` : plant);

function outagesPanel(context, outages) {
  const { state } = context;
  const action = context.as("dispatcher");
  const now = ms(state.clock.now);
  const ended = (outage) => outage.end != null && ms(outage.end) <= now;
  const columns = [
    text("Plant", whatIsOut),
    short("State", (outage) => (ended(outage) ? "Ended" : ms(outage.start) > now ? "Coming" : tag("Now", "warning"))),
    number("Unavailable %", (outage) => fixed(100 * outage.unavailable_share, 0)),
    short("From", (outage) => moment(outage.start)),
    short("Until", (outage) => (outage.end ? moment(outage.end) : "further notice")),
    text("Source", (outage) => (outage.by ? `${outage.planned ? "Planned" : "Unplanned"}, by ${outage.by}` : reported(outage))),
    text("Comment", (outage) => outage.comment),
    number("", (outage) => Boolean(outage.by) && !ended(outage) && [
      ms(outage.start) < now && action("End now", () => endNow(context, outage)),
      action("Change", () => declare(context, outage)),
      action("Withdraw", () => withdraw(context, outage)),
    ]),
  ];
  const extras = [
    note("coming, present and last week's"),
    right(action("Declare an outage", () => declare(context, {}), { class: "primary" })),
  ];
  const rows = outages.toSorted((a, b) => ms(b.start) - ms(a.start));
  return panel("Outages", extras, table(columns, rows, { none: "None.", key: (outage) => outage.outage }));
}

function declare({ spec }, outage) {
  const time = (label, name) => field(label, name, { type: "datetime-local", value: outage[name] && forInput(outage[name]) });
  const share = { type: "number", min: 0.1, max: 100, step: "any", required: true };
  const choices = [...spec.plants, ...spec.renewables, ...spec.batteries].flatMap((asset) =>
    [{ plant: asset.name }, ...namedUnits(asset).map(({ name }) => ({ plant: asset.name, unit: name }))]);
  const inputs = [
    select("Plant", "plant", choices.map((each) => [choiceOf(each), whatIsOut(each)]), choiceOf(outage)),
    field("Unavailable, %", "percent", { ...share, value: +(100 * (outage.unavailable_share ?? 1)).toFixed(4) }),
    time(`From (${spec.timezone}; empty for now)`, "start"),
    time("Until (empty while unknown)", "end"),
    checkbox("Planned", "planned", outage.planned),
  ];
  const url = path`/portfolios/${spec.name}/outages`;
  const fields = [
    explain("Control plans again at once, and an open bid is drafted again. One that somebody has edited or approved stays, and can be redrafted on the Bids page."),
    withPreview(inputs, url, outage.outage, outageOf),
    field("Comment", "comment", { maxlength: 500, value: outage.comment }),
  ];
  ask(outage.outage ? "Change the outage" : "Declare an outage", fields, "Declare", (form) =>
    (outage.outage ? send("PUT", `${url}/${outage.outage}`, outageOf(form)) : send("POST", url, outageOf(form))), { wide: true });
}

function outageOf({ plant: choice, percent, start, end, planned, ...rest }) {
  const [plant, unit = null] = choice.split("/");
  return { ...rest, plant, unit, unavailable_share: percent / 100, start: start || null, end: end || null, planned: Boolean(planned) };
}

function endNow({ spec }, outage) {
  ask(`End the outage of ${whatIsOut(outage)}`, explain("It stays on record until now, and control counts on the plant from the next quarter-hour."), "End now", () =>
    send("POST", path`/portfolios/${spec.name}/outages/${outage.outage}/end`));
}

function withdraw({ spec }, outage) {
  ask(`Withdraw the outage of ${whatIsOut(outage)}`, explain("Control counts on the plant again at once."), "Withdraw", () =>
    send("DELETE", path`/portfolios/${spec.name}/outages/${outage.outage}`));
}
