import { get, getOnce, path } from "../api.js";
import { ask, exportButton, tell } from "../dialogs.js";
import { h } from "../dom.js";
import { cents, fixed, sum } from "../numbers.js";
import { moment } from "../times.js";
import { button, choices, note, number, panel, right, short, table, tag, toolbar } from "../widgets.js";
import { linesOf } from "../words.js";
import { period } from "./period.js";

export const title = "Statements";

const MOST_REVISIONS = 4;

export async function view(context) {
  const { spec, state, query, go, link } = context;
  const span = query.span === "month" ? "month" : "day";
  const measure = query.measure === "volume" ? "volume" : "money";
  const { search, pickers } = period(context, span === "day" ? 30 : 365);
  search.set("span", span);
  const url = path`/portfolios/${spec.name}/statements`;
  const statements = await getOnce(`${url}?${search}`, `${state.settled?.time}`);
  const total = {};
  const days = ({ first_day: day, last_day: last }) =>
    span === "day" ? h("a", { href: link({ page: "history", day }) }, day) : `${day} to ${last}`;
  const { money, volume } = figuresOf(spec, statements);
  const [[first, ...figures], places] = measure === "money" ? [[money.at(-1), ...money.slice(0, -1)], 2] : [volume, 3];
  const figure = ([name, of]) =>
    number(name.replace(/ (?=\S+$)/, "\n"), (row) => fixed(row === total ? sum(statements.map((each) => of(each) ?? 0)) : of(row), places));
  // The whole and what it lacks come first: with many markets, the last lines are beyond the screen's edge.
  const columns = [
    short(span === "day" ? "Day" : "Days so far", (row) => (row === total ? "Total" : days(row))),
    figure(first),
    short("", (row) => row !== total && [
      row.estimated_steps > 0 && tag(`${row.estimated_steps} estimated`, "warning"),
      Object.keys(row.lacks).length > 0 && tag(`lacks ${Object.keys(row.lacks).join(", ")}`, "warning"),
      row.metered_steps > 0 && tag("metered"),
      " ",
      span === "day" && row.revision > 0 && button(`Revision ${row.revision}`, () => showRevisions(spec, url, row.first_day)),
    ]),
    ...figures.map(figure),
  ];
  const units = { money: `${spec.market.currency}; costs are negative`, volume: "MWh; reserve in MW × h; purchases are negative" };
  return [
    toolbar(
      choices({ day: "By day", month: "By month" }, span, (value) => go({ span: value })),
      choices({ money: "Money", volume: "Volumes" }, measure, (value) => go({ measure: value })),
      pickers,
      right(exportButton("Export CSV", `${url}.csv?${search}`), exportButton("With every revision", `${url}.csv?${search}&revisions=true`))),
    panel("Statements", note(units[measure]),
      table(columns, statements.toReversed(), { total, none: "None in these days. A day has one once it is over and settled." })),
  ];
}

// Each a title, and how to find the figure in a statement. An older statement has no volumes, nor long and short.
function figuresOf(spec, statements) {
  const lines = linesOf(spec, statements.map((statement) => statement.lines));
  const apart = statements.every(({ imbalance }) => "long" in imbalance);
  const sides = (key) => ["long", "short"].map((side) => [`Imbalance ${side}`, (row) => row[key][side]]);
  const byLine = (key, names) => names.flatMap((line) =>
    line === "imbalance" && apart ? sides(key === "lines" ? "imbalance" : key) : [[spec.line_titles[line], (row) => row[key][line]]]);
  return {
    money: [...byLine("lines", lines), ["Total", (row) => row.total]],
    volume: [["Delivered", (row) => row.mwh.injected], ...byLine("mwh", lines.filter((line) => statements.some(({ mwh }) => line in mwh)))],
  };
}

async function showRevisions(spec, url, day) {
  const all = await get(`${url}?from=${day}&to=${day}&revisions=true`).catch(tell("The revisions cannot be read"));
  if (!all) return;
  const revisions = all.length > MOST_REVISIONS ? [all[0], ...all.slice(1 - MOST_REVISIONS)] : all;
  const rows = [
    ["Issued", (each) => moment(each.known_at)],
    ["Delivered, MWh", (each) => fixed(each.mwh.injected, 3)],
    ["Quarter-hours metered", (each) => each.metered_steps],
    ...figuresOf(spec, revisions).money.map(([name, of]) => [name, (each) => cents(of(each))]),
  ];
  const columns = [short("", ([name]) => name), ...revisions.map((each) => number(`Revision ${each.revision}`, ([, of]) => of(each)))];
  const rest = all.length > revisions.length && note("The first and the newest. The export has every one.");
  ask(`The statement for ${day}`, [table(columns, rows.slice(0, -1), { total: rows.at(-1) }), rest], null, null, { wide: true });
}
