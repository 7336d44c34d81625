import { get, getLater, path, send } from "../api.js";
import { ask, explain, select, tell, warning } from "../dialogs.js";
import { h } from "../dom.js";
import { sized } from "../numbers.js";
import { button, empty, note, number, panel, right, searchField, short, table, tag, text, toolbar } from "../widgets.js";

export const title = "Fleet";
export const offered = ({ portfolios, administers }) => portfolios.length > 1 || administers;

const REFRESH_MS = 3000;
const PHASES = { failed: ["Stopped", "critical"], "catching up": ["Catching up", "warning"], starting: ["Starting"], ended: ["Ended"] };

export function view({ query, go, link, portfolios, administers }) {
  const fleet = getLater(`${path`/fleet`}?${new URLSearchParams({ search: query.search ?? "" })}`, REFRESH_MS);
  const columns = [
    short("Portfolio", ({ name }) => h("a", { href: link({ page: "overview", portfolio: name }) }, name)),
    short("State", state),
    text("Most urgent alarm", ({ name, alarm }) => alarm && h("a", { href: link({ page: "alarms", portfolio: name }) }, alarm)),
    number("Unacknowledged", (line) => line.unacknowledged_alarms || null),
    number("Capacity\nMW", (line) => sized(line.capacity_mw, line.capacity_mw)),
    number("Delivered\nMW", (line) => sized(line.injected_mw, line.capacity_mw / 10)),
    number("Imbalance\nMW", (line) => sized(line.imbalance_mw, line.capacity_mw / 10, "exceptZero")),
  ];
  const none = portfolios.length ? "None matches." : "There is no portfolio that you may see.";
  return [
    toolbar(searchField("Portfolio or plant", query.search, (search) => go({ search })), administers && right(button("Add a portfolio", add))),
    panel("Fleet", [note("worst first"), fleet && right(note(`${fleet.portfolios.length} of ${fleet.count}`))],
      fleet ? table(columns, fleet.portfolios, { none, key: ({ name }) => name }) : empty("Loading…")),
  ];
}

async function add() {
  const cases = await get(path`/cases`).catch(tell("The cases cannot be listed"));
  if (!cases) return;
  const fields = [
    explain("A case that the server was given, or one uploaded on the Replays page. One that was retired resumes with its books."),
    select("Case", "case", cases.map(({ name }) => [name, name])),
    warning("From now on its sources are read and its controllers are contacted."),
  ];
  ask("Add a portfolio", fields, "Add", (form) => send("POST", path`/portfolios`, form));
}

function state({ clock, silent, critical_alarms: critical, returned_alarms: returned, warnings }) {
  const tags = [
    PHASES[clock.phase] && tag(...PHASES[clock.phase]),
    silent && tag("No telemetry", "critical"),
    critical > 0 && tag(`■ ${critical} critical`, "critical"),
    returned > 0 && tag(`${returned} returned`, "returned"),
    warnings > 0 && tag(`▲ ${warnings} ${warnings > 1 ? "warnings" : "warning"}`, "warning"),
  ].filter(Boolean);
  return tags.length ? tags : "OK";
}
