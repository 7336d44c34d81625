import { get, path, send } from "../api.js";
import { withPreview } from "../consequences.js";
import { ask, checkbox, commentField, explain, field, select } from "../dialogs.js";
import { forInput, moment } from "../times.js";
import { note, number, panel, right, short, table, tag, text } from "../widgets.js";
import { LIMITS } from "../words.js";

export const title = "Limits";
export const section = "plants";
export const offered = ({ spec }) => spec.plants.length > 0;

export async function view(context) {
  const url = path`/portfolios/${context.spec.name}/limits`;
  const urlOf = ({ plant, name }) => `${url}/${encodeURIComponent(plant)}/${encodeURIComponent(name)}`;
  const action = context.as("dispatcher");
  const withdraw = (limit) =>
    ask(`Withdraw this limit of ${limit.plant}`, explain("Plans stop keeping it from the next quarter-hour."), "Withdraw", () => send("DELETE", urlOf(limit)));
  const columns = [
    text("Plant", (limit) => limit.plant),
    short("State", (limit) => (limit.in_force ? tag("Now") : limit.next_start ? "Coming" : "Over")),
    short("Limit", (limit) => LIMITS[limit.limit][0]),
    number("Value", (limit) => `${limit.value} ${LIMITS[limit.limit][1]}`),
    short("From", (limit) => moment(limit.next_start ?? limit.start)),
    short("Until", (limit) => moment(limit.next_end ?? limit.end)),
    short("Repeats", (limit) => limit.yearly && "each year"),
    number("", (limit) => [action("Change", () => edit(context, "PUT", urlOf(limit), limit)), action("Withdraw", () => withdraw(limit))]),
  ];
  const extras = [note("for a time; they only tighten a plant's own"), right(action("Set a limit", () => edit(context, "POST", url, {}), { class: "primary" }))];
  return panel("Limits", extras, table(columns, await get(url), { none: "None.", key: urlOf }));
}

const bodyOf = ({ value, start, yearly, ...rest }) => ({ ...rest, value: Number(value), start: start || null, yearly: Boolean(yearly) });

function edit({ spec }, method, url, limit) {
  const time = (label, name, required) => field(label, name, { type: "datetime-local", required, value: limit[name] && forInput(limit[name]) });
  const plants = limit.plant ? [limit.plant] : spec.plants.map(({ name }) => name);
  const inputs = [
    select("Plant", "plant", plants.map((name) => [name, name])),
    select("Limit", "limit", Object.entries(LIMITS).map(([kind, [words, unit]]) => [kind, `${words}, ${unit}`]), limit.limit),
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
