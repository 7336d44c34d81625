import { getOnce, path } from "../api.js";
import { exportButton } from "../dialogs.js";
import { h } from "../dom.js";
import { cents, sum } from "../numbers.js";
import { choices, note, number, panel, right, short, table, tag, toolbar } from "../widgets.js";
import { linesOf } from "../words.js";
import { period } from "./period.js";

export const title = "Statements";

export async function view(context) {
  const { spec, state, query, go, link } = context;
  const span = query.span === "month" ? "month" : "day";
  const { search, pickers } = period(context, span === "day" ? 30 : 365);
  search.set("span", span);
  const url = path`/portfolios/${spec.name}/statements`;
  const statements = await getOnce(`${url}?${search}`, `${state.settled?.time}`);
  const names = linesOf(spec, statements.map(({ lines }) => lines));
  const total = {
    lines: Object.fromEntries(names.map((line) => [line, sum(statements.map(({ lines }) => lines[line] ?? 0))])),
    total: sum(statements.map((statement) => statement.total)),
  };
  const days = ({ first_day: first, last_day: last }) =>
    span === "day" ? h("a", { href: link({ page: "history", day: first }) }, first) : `${first} to ${last}`;
  const columns = [
    short(span === "day" ? "Day" : "Days so far", (row) => (row === total ? "Total" : days(row))),
    ...names.map((line) => number(spec.line_titles[line], (row) => cents(row.lines[line]))),
    number("Total", (row) => cents(row.total)),
    number("", (row) => [
      row.estimated_steps > 0 && tag(`${row.estimated_steps} quarter-hours estimated`, "warning"),
      span === "day" && row.revision > 0 && tag("reissued"),
    ]),
  ];
  return [
    toolbar(choices({ day: "By day", month: "By month" }, span, (value) => go({ span: value })), pickers,
      right(exportButton("Export CSV", `${url}.csv?${search}`))),
    panel("Statements", note(`${spec.market.currency}; costs are negative`),
      table(columns, statements.toReversed(), { total, none: "None in these days. A day has one once it is over and settled." })),
  ];
}
