import { getOnce, path } from "../api.js";
import { ask, commentField, explain, exportButton, field, select, warning } from "../dialogs.js";
import { cents, fixed } from "../numbers.js";
import { date, moment, quarter } from "../times.js";
import { queryOf, sendTable, tableFields } from "../uploads.js";
import { column, empty, facts, note, number, panel, right, short, table, tag, text, toolbar, withRail } from "../widgets.js";
import { period } from "./period.js";

export const title = "Month's close";
export const section = "statements";

const MOST_ROWS = 500;
// Of the books' MWh. Meters and telemetry differ by losses and own use, which are less.
const DOUBTFUL_SHARE = 0.1;
// The last invoice checked, by portfolio. Nothing of it is booked, so it lasts only as long as this page is open.
const checks = new Map();

export async function view(context) {
  const { spec, state } = context;
  const url = path`/portfolios/${spec.name}`;
  const { search, pickers } = period(context, 30);
  const days = await getOnce(`${url}/statements?${search}`, `${state.settled?.time}`);
  return [
    toolbar(pickers, right(
      exportButton("Export quarter-hours", `${url}/settlements.csv?${search}`), exportButton("Export workbook", `${url}/settlements.xlsx?${search}`))),
    withRail(invoicePanel(context, url), metersPanel(context, url, days)),
  ];
}

function metersPanel({ spec, as }, url, days) {
  const columns = [
    short("Day", (day) => day.first_day),
    number("Metered\nquarter-hours", (day) => day.metered_steps || note("none")),
    number("Delivered\nMWh", (day) => fixed(day.mwh.injected, 3)),
  ];
  return panel("Revenue meters", right(as("trader")("Import readings", () => importMeters(spec, url))),
    table(columns, days.toReversed(), { none: "No day is settled in this period." }));
}

function importMeters(spec, url) {
  const fields = [
    explain("The whole portfolio's net output. It takes the place of telemetry in the books, and the statements are issued again."),
    tableFields(spec,
      field("Columns that fed the grid, with ; between them (plus)", "plus"),
      field("Columns that drew from it (minus)", "minus"),
      field("Unit, such as kWh or MW (unit)", "unit"),
      select("The values are (readings)", "readings", [["", "As the file says"], ["intervals", "Each interval's own"], ["counter", "A counter's totals"]]),
      field("Column of times (time_column)", "time_column"),
      field("Day of times without a date (day)", "day"),
      field("Minutes of a numbered period (period_minutes)", "period_minutes")),
    commentField(),
  ];
  const listed = (names) => names.split(";").map((name) => name.trim());
  const sent = (form, preview) => sendTable(`${url}/meter-files`, { ...form, plus: listed(form.plus), minus: listed(form.minus), preview });
  const check = async (form) => {
    const found = await sent(form, true);
    return [
      facts([
        ["Period", `${moment(found.start)} to ${moment(found.end)}`],
        ["Quarter-hours", found.steps],
        ["Metered", `${fixed(found.metered_mwh, 3)} MWh`],
        ["In the books now", `${fixed(found.replaced_mwh, 3)} MWh`],
        found.largest_change_at && ["Largest change", `${fixed(found.largest_change_mw, 3, "exceptZero")} MW, ${moment(found.largest_change_at)}`],
      ]),
      Math.abs(found.metered_mwh - found.replaced_mwh) > DOUBTFUL_SHARE * Math.abs(found.replaced_mwh) &&
        warning("That is far from the books. Check the sign and the unit, and that the file has every meter of the portfolio."),
      found.skipped_steps > 0 && warning(`${found.skipped_steps} more quarter-hours are left out: they are before the run, closed to corrections, or not over.`),
      ...found.notes.map((text) => warning(`In the file, ${text}.`)),
    ];
  };
  ask("Import meter readings", fields, "Import", (form) => sent(form, false), { check });
}

function invoicePanel({ spec, as }, url) {
  const { form, found } = checks.get(spec.name) ?? {};
  const extras = [
    found && note(`${form.file.name}: ${moment(found.start)} to ${moment(found.end)}`),
    right(
      found && exportButton("Export differences", `${url}/invoice-checks.csv?${queryOf(form)}`, form.file),
      as("trader")("Check an invoice", () => checkInvoice(spec, url), { class: "primary" })),
  ];
  return panel("Invoice", extras,
    found ? differences(spec, found) : empty("Compare the system operator's imbalance settlement with the books, quarter-hour by quarter-hour."));
}

function differences({ market: { currency } }, found) {
  const count = found.differences.length;
  const columns = [
    short("Quarter-hour", (row) => `${date(row.time)} ${quarter(row.time)}`),
    text("Differs by", (row) => [row.causes.join(", "), " ", row.estimated && tag("ours is estimated")]),
    number("Ours\nMWh", (row) => fixed(row.our_mwh, 3)),
    number("Theirs\nMWh", (row) => fixed(row.their_mwh, 3)),
    number(`Ours\n${currency}/MWh`, (row) => cents(row.our_price)),
    number(`Theirs\n${currency}/MWh`, (row) => cents(row.their_price)),
    number(`Theirs less ours\n${currency}`, (row) => fixed(row.difference, 2, "exceptZero")),
  ];
  return column(
    explain(`${count} of ${found.compared_steps} quarter-hours ${count === 1 ? "differs" : "differ"}. ` +
      `The whole invoice comes to ${cents(found.their_total)} ${currency}, and our books to ${cents(found.our_total)}. Long and revenue are positive.`),
    found.notes.map((words) => warning(words)),
    count > 0 && table(columns, found.differences.slice(0, MOST_ROWS)),
    count > MOST_ROWS && note(`The first ${MOST_ROWS}; the export has all.`));
}

function checkInvoice(spec, url) {
  const fields = [
    explain("A table with a time and an imbalance, or long and short apart, and a price or an amount. Nothing is booked."),
    select("A positive volume is", "positive_volume", [["long", "Long: we delivered more"], ["short", "Short: we delivered less"]]),
    select("A positive amount is", "positive_amount", [["credit", "Paid to us"], ["debit", "Paid by us"]]),
    tableFields(spec),
  ];
  ask("Check an invoice", fields, "Compare", async (form) =>
    checks.set(spec.name, { form, found: await sendTable(`${url}/invoice-checks`, form) }));
}
