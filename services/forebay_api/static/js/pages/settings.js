import { get, path, send } from "../api.js";
import { consequenceNotes } from "../consequences.js";
import { ask, commentField, explain, field, tell, warning } from "../dialogs.js";
import { h } from "../dom.js";
import { moment, ms } from "../times.js";
import { button, changeLines, note, panel, right, short, table, tag, text } from "../widgets.js";

export const title = "Settings";
export const tab = "Portfolio";
export const offered = ({ roles }) => roles.includes("administrator");

export async function view({ spec }) {
  const url = path`/portfolios/${spec.name}`;
  const columns = [
    short("From", (each) => [moment(each.effective_at), " ", each.pending && tag("coming")]),
    short("Made", (each) => moment(each.made_at)),
    short("By", (each) => each.by),
    text("Before → after", (each) => changesOf(each.changes)),
    text("Comment", (each) => each.comment),
  ];
  return [
    panel("Amendments", [note("newest first"), right(button("Amend the portfolio", () => amend(spec, `${url}/amendments`), { class: "primary" }))],
      table(columns, await get(`${url}/amendments`), { none: "None: the portfolio is as its run began." })),
    panel("Operation", right(button("Retire the portfolio", () => retire(spec, url))),
      note("A retired portfolio is no longer bid or controlled. Its history stays, and adding it again resumes its books.")),
  ];
}

const UTC_TIME = /^\d{4}-\d\d-\d\dT[\d:.]+Z$/;

function spelt(value) {
  if (typeof value === "string" && UTC_TIME.test(value) && !Number.isNaN(ms(value))) return moment(value);
  if (value == null || typeof value !== "object") return value == null ? value : `${value}`;
  if (Array.isArray(value)) return `[${value.map(spelt).join(", ")}]`;
  return `{${Object.entries(value).filter(([, each]) => each != null).map(([key, each]) => `${key}: ${spelt(each)}`).join(", ")}}`;
}

const changesOf = (changes, unfolded) =>
  changeLines(changes.map(({ path: keys, before, after }) => ({ name: keys.join("."), before: spelt(before), after: spelt(after) })), unfolded);

async function amend(spec, url) {
  const opened = await get(`${url}/definition`).catch(tell("The portfolio cannot be read"));
  if (!opened) return;
  const fields = [
    explain("Edit the portfolio as in portfolio.yaml. Positions, outages, manual orders, learning and the books carry on."),
    h("textarea", { name: "definition", "aria-label": "Definition", rows: 16, spellcheck: "false", wrap: "off" }, opened.definition),
    field(`From (${spec.timezone}; empty for the next quarter-hour)`, "effective_at", { type: "datetime-local" }),
    commentField(),
  ];
  const body = (form) => ({ ...form, effective_at: form.effective_at || null, based_on: opened.based_on });
  const check = async (form) => {
    const { effective_at: from, changes, notes, consequences } = await send("POST", `${url}/check`, body(form));
    if (!changes.length) throw new Error("This changes nothing");
    return [h("b", {}, `From ${moment(from)}`), h("div", {}, changesOf(changes, Infinity)), notes.map((words) => warning(words)), consequenceNotes(consequences)];
  };
  ask(`Amend ${spec.name}`, fields, "Apply", (form) => send("POST", url, body(form)), { check, wide: true });
}

function retire({ name }, url) {
  const fields = [
    warning("Bids and control stop at once, whatever is sold. The plants return to local control."),
    field("To confirm, type its name", "typed", { required: true, autocomplete: "off" }),
  ];
  ask(`Retire ${name}`, fields, "Retire", ({ typed }) => {
    if (typed !== name) throw new Error("That is not its name");
    return send("DELETE", url);
  });
}
