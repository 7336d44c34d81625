import { get, path, send } from "../api.js";
import { ask, commentField, explain, exportButton, field, select, warning } from "../dialogs.js";
import { h } from "../dom.js";
import { moment } from "../times.js";
import { choices, folded, note, number, panel, right, searchField, short, table, tag, text, toolbar } from "../widgets.js";

export const title = "Alarms";

const SHELF_MINUTES = [[30, "30 minutes"], [60, "1 hour"], [240, "4 hours"], [480, "8 hours"], [1440, "1 day"], [10080, "1 week"]];
const SEVERITIES = { all: "All", critical: "Critical", warning: "Warnings" };
const DAYS = { 1: "1 day", 7: "7 days", 31: "31 days" };

const isQuiet = (alarm) => alarm.cleared_at || alarm.shelved_until || alarm.follows_from;
const post = ({ spec }, what, alarm, fields) => send("POST", path`/portfolios/${spec.name}/alarms/${what}`, { alarm: alarm.id, ...fields });

export const severityTag = (alarm) =>
  tag(alarm.severity === "critical" ? "■ Critical" : "▲ Warning", alarm.returned ? "returned" : isQuiet(alarm) ? "" : alarm.severity);

const course = ({ course: texts }) => texts.length > 1 && folded(`Its course: ${texts.length} texts`,
  h("ol", { class: "course" }, texts.map(({ time, severity, message }) => h("li", {}, note(`${moment(time)} · ${severity} · `), message))));

export function acknowledgeButton(context, alarm) {
  const advice = alarm.cleared_at ? `Raised ${moment(alarm.raised_at)}, and ended ${moment(alarm.cleared_at)}.` : `What to do: ${alarm.advice}`;
  const acknowledge = () =>
    ask("Acknowledge the alarm", [explain(alarm.message), explain(advice), commentField()], "Acknowledge",
      ({ comment }) => post(context, "acknowledgements", alarm, { comment }));
  if (alarm.acknowledged_by) return note(`Acknowledged by ${alarm.acknowledged_by}, ${moment(alarm.acknowledged_at)}`);
  return context.action("Acknowledge", acknowledge, { "data-key": alarm.id });
}

function shelfButton(context, alarm) {
  const longest = context.spec.alarms.shelf_hours * 60;
  const spans = SHELF_MINUTES.filter(([minutes]) => minutes <= longest);
  const shelve = () =>
    ask("Shelve the alarm", [
      explain(alarm.message),
      warning("Until the time is up it is off the banner, makes no sound and wakes nobody, even if it clears and returns."),
      select("For", "minutes", spans.length ? spans : [[longest, `${longest} minutes`]], 60),
      field("Why", "comment", { maxlength: 500, required: true }),
    ], "Shelve", ({ minutes, comment }) => post(context, "shelvings", alarm, { minutes: Number(minutes), comment }));
  const unshelve = () =>
    ask("Unshelve the alarm", explain(alarm.message), "Unshelve", () => post(context, "shelvings", alarm, { minutes: 0 }));
  return alarm.shelved_until ? context.action("Unshelve", unshelve) : context.action("Shelve", shelve);
}

function retryButtons(context, alarm) {
  const retry = (verb, words, discard) => context.as("dispatcher")(verb, () =>
    ask(verb, [explain(alarm.message), explain(words), commentField()], verb, ({ comment }) =>
      post(context, "retries", alarm, { discard, comment })));
  return alarm.code === "set_aside" && [
    retry("Try again", "The service handles the events once more. One that fails again is set aside again.", false),
    retry("Discard", "The service gives the events up, and goes on without them. History keeps them.", true),
  ];
}

function list(context, alarms) {
  const message = (alarm) => [
    alarm.message,
    !alarm.cleared_at && h("div", { class: "note" }, alarm.advice),
    alarm.turned_critical && h("div", { class: "note" }, "It did not clear: it turned critical."),
    course(alarm),
  ];
  const buttons = (alarm) => h("span", { class: "alarm-buttons" },
    acknowledgeButton(context, alarm), !alarm.cleared_at && [retryButtons(context, alarm), shelfButton(context, alarm)]);
  return table([
    short("Severity", severityTag),
    short("Raised", (alarm) => moment(alarm.raised_at)),
    alarms[0]?.cleared_at && short("Cleared", (alarm) => moment(alarm.cleared_at)),
    alarms[0]?.shelved_until && short("Shelved until", (alarm) => `${moment(alarm.shelved_until)}, by ${alarm.shelved_by}`),
    short("Service", (alarm) => alarm.service),
    text("Message", message),
    number("", buttons),
  ], alarms, { none: "None.", key: (alarm) => alarm.id });
}

export async function view(context) {
  const { spec, query, go } = context;
  const days = Object.hasOwn(DAYS, query.days) ? query.days : "7";
  const severity = Object.hasOwn(SEVERITIES, query.severity) ? query.severity : "all";
  const filters = new URLSearchParams({ days, search: query.search ?? "", ...(severity !== "all" && { severity }) });
  const alarms = await get(`${path`/portfolios/${spec.name}/alarms`}?${filters}`);
  const active = alarms.filter((alarm) => !alarm.cleared_at);
  const shelved = active.filter((alarm) => alarm.shelved_until);
  const following = active.filter((alarm) => alarm.follows_from && !alarm.shelved_until);
  const returned = alarms.filter((alarm) => alarm.returned);
  const isFiltered = severity !== "all" || query.search;
  return [
    toolbar(
      choices(SEVERITIES, severity, (chosen) => go({ severity: chosen })),
      searchField("Search", query.search ?? "", (search) => go({ search })),
      right(exportButton("Export CSV", `${path`/portfolios/${spec.name}/alarms.csv`}?${filters}`))),
    panel("Active", note(isFiltered ? "only those that fit the filter" : "each stays until its cause is gone"),
      list(context, active.filter((alarm) => !isQuiet(alarm)))),
    returned.length > 0 && panel("Returned, unacknowledged", note("the cause is gone; each stays until somebody acknowledges it"), list(context, returned)),
    following.length > 0 && panel("Consequences", note("another alarm explains these"), list(context, following)),
    shelved.length > 0 && panel("Shelved", note("each returns when its time is up"), list(context, shelved)),
    panel("Cleared", right(choices(DAYS, days, (chosen) => go({ days: chosen }))), list(context, alarms.filter((alarm) => alarm.cleared_at && !alarm.returned))),
  ];
}
