import { get, path, send } from "../api.js";
import { withPreview } from "../consequences.js";
import { ask, checkbox, commentField, explain, field, select } from "../dialogs.js";
import { forInput, moment } from "../times.js";
import { note, number, panel, right, short, table, tag, text } from "../widgets.js";
import { LIMITS } from "../words.js";

export const title = "Limits";
export const section = "plants";
export const offered = ({ spec }) => spec.plants.length + spec.connections.length > 0;

const isOfGrid = (kind) => kind.endsWith("_mw");

export async function view(context) {
  const url = path`/portfolios/${context.spec.name}/limits`;
  const urlOf = ({ plant, name }) => `${url}/${encodeURIComponent(plant)}/${encodeURIComponent(name)}`;
  const action = context.as("dispatcher");
  const hasGrid = context.spec.connections.length > 0;
  const withdraw = (limit) =>
    ask(`Withdraw this limit of ${limit.plant}`, explain("Plans stop keeping it from the next quarter-hour."), "Withdraw", () => send("DELETE", urlOf(limit)));
  const columns = [
    text(hasGrid ? "Plant or connection" : "Plant", (limit) => limit.plant),
    short("State", (limit) => (limit.in_force ? tag("Now") : limit.next_start ? "Coming" : "Over")),
    short("Limit", (limit) => LIMITS[limit.limit][0]),
    number("Value", (limit) => `${limit.value} ${LIMITS[limit.limit][1]}`),
    short("From", (limit) => moment(limit.next_start ?? limit.start)),
    short("Until", (limit) => moment(limit.next_end ?? limit.end)),
    short("Repeats", (limit) => limit.yearly && "each year"),
    number("", (limit) => [action("Change", () => edit(context, "PUT", urlOf(limit), limit)), action("Withdraw", () => withdraw(limit))]),
  ];
  const add = (words, limit, style) => action(words, () => edit(context, "POST", url, { limit }), style);
  const extras = [
    note("for a time; they only tighten the undated ones"),
    right([hasGrid && add("Limit a connection", "export_max_mw"), " ", context.spec.plants.length > 0 && add("Set a limit", "level_min_m", { class: "primary" })]),
  ];
  return panel("Limits", extras, table(columns, await get(url), { none: "None.", key: urlOf }));
}

const bodyOf = ({ value, start, yearly, ...rest }) => ({ ...rest, value: Number(value), start: start || null, yearly: Boolean(yearly) });

function edit({ spec }, method, url, limit) {
  const time = (label, name, required) => field(label, name, { type: "datetime-local", required, value: limit[name] && forInput(limit[name]) });
  const ofGrid = isOfGrid(limit.limit);
  const owners = limit.plant ? [limit.plant] : (ofGrid ? spec.connections : spec.plants).map(({ name }) => name);
  const kinds = Object.entries(LIMITS).filter(([kind]) => isOfGrid(kind) === ofGrid);
  const inputs = [
    select(ofGrid ? "Connection" : "Plant", "plant", owners.map((name) => [name, name])),
    select("Limit", "limit", kinds.map(([kind, [words, unit]]) => [kind, `${words}, ${unit}`]), limit.limit),
    field("Value", "value", { type: "number", step: "any", required: true, value: limit.value }),
    time(`From (${spec.timezone}; empty for now)`, "start"),
    time("Until", "end", true),
    checkbox("Again each year", "yearly", limit.yearly),
  ];
  const fields = [
    explain("From the next quarter-hour, plans move to meet it in time."),
    withPreview(inputs, path`/portfolios/${spec.name}/limits`, limit.name, bodyOf),
    commentField(),
  ];
  ask(limit.name ? "Change the limit" : "Set a limit", fields, "Set", (form) => send(method, url, bodyOf(form)), { wide: true });
}
