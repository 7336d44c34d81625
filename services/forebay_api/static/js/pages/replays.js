import { get, path, send } from "../api.js";
import { ask, checkbox, explain, field, select } from "../dialogs.js";
import { h } from "../dom.js";
import { fixed } from "../numbers.js";
import { button, note, number, panel, right, short, table, tag, text, withRail } from "../widgets.js";
import { comparisonPanel, settingsWords } from "./comparison.js";

export const title = "Replays";

const UPLOAD_LIMIT_MIB = 50;

// Before the first portfolio there are no roles in one, and an administrator needs the cases.
export async function view(given) {
  const context = { action: (...parts) => given.administers && button(...parts), ...given };
  const [cases, replays] = await Promise.all([get(path`/cases`), get(path`/replays`)]);
  const chosen = (context.query.compare ?? "").split(".").filter((id) => replays.some((replay) => replay.id === id));
  return withRail(
    [replaysPanel(context, cases, replays, chosen), chosen.length === 2 && (await comparisonPanel(...chosen))],
    casesPanel(context, cases));
}

function replaysPanel({ action, go }, cases, replays, chosen) {
  const tick = ({ id }) => {
    const checked = chosen.includes(id);
    const onchange = () => go({ compare: (checked ? chosen.filter((other) => other !== id) : [...chosen, id].slice(-2)).join(".") });
    return h("input", { type: "checkbox", "aria-label": `Compare ${id}`, "data-key": checked, checked, onchange });
  };
  const days = ({ order, outcome }) => {
    const { first_day: first, last_day: last } = outcome ?? order;
    return first || last ? `${first ?? "start"} to ${last ?? "end"}` : "the case's period";
  };
  const columns = [
    short("", (replay) => replay.status === "done" && tick(replay)),
    text("Case", (replay) => [
      h("div", {}, replay.order.case, " ", replay.outcome?.synthetic && tag("synthetic data")),
      note(`${replay.id}, by ${replay.by}`),
    ]),
    text("Days and settings", (replay) => [h("div", {}, days(replay)), note(settingsWords(replay.order))]),
    text("Status", status),
    number("Profit, with the water left", ({ outcome }) =>
      outcome && `${fixed(outcome.figures.storage_adjusted_profit, 2)} ${outcome.currency}`),
    number("", (replay) => [
      replay.status === "done" && h("a", { href: path`/replays/${replay.id}/files/report.html`, target: "_blank" }, "Report"),
      action(["queued", "running"].includes(replay.status) ? "Stop" : "Delete", () =>
        remove(`the replay ${replay.id}`, path`/replays/${replay.id}`)),
    ]),
  ];
  const extras = [note("tick two to compare them"), right(action("Start a replay", () => start(cases), { class: "primary" }))];
  return panel("Replays", extras, table(columns, replays, { none: "None yet.", key: (replay) => replay.id }));
}

function status({ status: state, progress, failure }) {
  if (state === "running") return [h("progress", { value: progress }), ` ${fixed(100 * progress, 0)} %`];
  return state === "failed" ? [tag("Failed", "warning"), ` ${failure}`] : { queued: "Waiting", done: "Done" }[state];
}

function start(cases) {
  const controllers = [["empc", "Economic MPC"], ["rtmpc", "Tracking MPC"], ["schedule", "Follow the schedule"]];
  const fields = [
    select("Case", "case", cases.map(({ name }) => [name, name])),
    field("First day (empty for the case's own)", "first_day", { type: "date" }),
    field("Last day", "last_day", { type: "date" }),
    select("Controller", "controller", controllers),
    select("Prices when bidding", "prices", [["forecast", "Forecast"], ["known", "Known in advance"]]),
    checkbox("Sell FCR", "fcr", true),
  ];
  ask("Start a replay", fields, "Start", (form) =>
    send("POST", path`/replays`, { ...form, first_day: form.first_day || null, last_day: form.last_day || null, fcr: Boolean(form.fcr) }));
}

function casesPanel({ action }, cases) {
  const columns = [
    text("", ({ name }) => name),
    number("", ({ name, uploaded }) => uploaded && action("Delete", () => remove(`the case ${name}`, path`/cases/${name}`))),
  ];
  return panel("Cases", right(action("Upload a case", upload)), table(columns, cases, { key: ({ name }) => name }));
}

function upload() {
  const fields = [
    explain(`A zip archive of a case folder, up to ${UPLOAD_LIMIT_MIB} MiB. Its sources and controllers are never contacted.`),
    field("Name (letters, digits, - and _)", "label", { required: true, pattern: "[A-Za-z0-9][\\w\\-]{0,59}" }),
    field("Archive", "archive", { type: "file", accept: ".zip", required: true }),
  ];
  ask("Upload a case", fields, "Upload", ({ label, archive }) => {
    if (archive.size > UPLOAD_LIMIT_MIB * 2 ** 20) throw new Error(`The archive is larger than ${UPLOAD_LIMIT_MIB} MiB`);
    return send("PUT", path`/cases/${label}`, archive);
  });
}

function remove(what, url) {
  ask(`Delete ${what}`, explain("This cannot be undone."), "Delete", () => send("DELETE", url));
}
