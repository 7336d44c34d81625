import { get, path } from "../api.js";
import { exportButton } from "../dialogs.js";
import { moment } from "../times.js";
import { note, panel, right, short, table, text, toolbar } from "../widgets.js";
import { period } from "./period.js";

export const title = "Audit";

export async function view(context) {
  const { search, pickers } = period(context, 7);
  const url = path`/portfolios/${context.spec.name}/audit`;
  const columns = [
    short("When", (entry) => moment(entry.time)),
    short("Who", (entry) => entry.by),
    text("What", (entry) => entry.what),
    text("Comment", (entry) => entry.comment),
  ];
  return [
    toolbar(pickers, right(exportButton("Export CSV", `${url}.csv?${search}`))),
    panel("Audit trail", note("newest first"), table(columns, await get(`${url}?${search}`), { none: "No action in these days." })),
  ];
}
