import { get, path } from "../api.js";
import { exportButton } from "../dialogs.js";
import { moment } from "../times.js";
import { button, changeLines, choices, note, panel, right, searchField, short, table, text, toolbar } from "../widgets.js";
import { period } from "./period.js";

export const title = "Audit";

const MOST_ROWS = 500;

export async function view(context) {
  const { spec, query, go, administers } = context;
  const ofServer = administers && query.of === "server";
  // Logins and accounts are on the wall's clock, also in a training.
  const { search, pickers } = period(ofServer ? { ...context, today: new Date().toISOString().slice(0, 10) } : context, 7);
  if (!ofServer) search.set("automatic", !query.people);
  const url = ofServer ? path`/audit` : path`/portfolios/${spec.name}/audit`;
  const words = (query.search ?? "").toLowerCase();
  const entries = (await get(`${url}?${search}`)).filter(({ by, what, comment }) => `${by} ${what} ${comment}`.toLowerCase().includes(words));
  const columns = [
    short("When", (entry) => moment(entry.time)),
    short("Who", (entry) => entry.by),
    text("What", (entry) => entry.what),
    text("Comment", (entry) => entry.comment),
    text("Before → after", ({ changes }) => changeLines(changes)),
  ];
  const order = entries.length > MOST_ROWS ? `the newest ${MOST_ROWS} of ${entries.length}; the export has all` : "newest first";
  return [
    toolbar(
      administers && choices({ portfolio: "This portfolio", server: "Logins and accounts" }, ofServer ? "server" : "portfolio",
        (of) => go({ of, from: null, to: null })),
      pickers,
      !ofServer && button("By people only", () => go({ people: query.people ? null : 1 }), { "aria-pressed": String(Boolean(query.people)) }),
      searchField("Who or what", query.search, (value) => go({ search: value })),
      right(exportButton("Export CSV", `${url}.csv?${search}`))),
    panel("Audit trail", note(order),
      table(columns, entries.slice(0, MOST_ROWS), { none: "No action in these days.", key: (entry) => entry.action })),
  ];
}
