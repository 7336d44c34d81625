import { get, path, send } from "../api.js";
import { chart, edgesOf } from "../chart.js";
import { ask, commentField, explain, exportButton, field, select, warning } from "../dialogs.js";
import { cents, fixed, megawatts, sum } from "../numbers.js";
import { HOUR_MS, STEP_MS, addDays, date, forInput, interval, moment, ms } from "../times.js";
import { loadPlan, powerAxis, priceAxis, trace } from "../trends.js";
import { sendTable, tableFields } from "../uploads.js";
import { column, empty, facts, note, number, pair, panel, right, short, table, tag, text } from "../widgets.js";
import { priceUnit } from "../words.js";

export const title = "Position";
export const section = "bids";

const TRADE_DAYS = { before: 7, after: 366 };
// Of the portfolio's capacity, where the market has no tick.
const SMALLEST_SHARE = 0.001;

export async function view(context) {
  const { spec, today } = context;
  const url = path`/portfolios/${spec.name}`;
  const search = new URLSearchParams({ from: addDays(today, -TRADE_DAYS.before), to: addDays(today, TRADE_DAYS.after) });
  const [plan, trades] = await Promise.all([loadPlan(context), get(`${url}/trades?${search}`)]);
  const known = plan?.open_mw.length > 0;
  return [
    known && charts(spec, plan),
    tradesPanel(context, url, search, trades),
    known ? openPanel(context, url, plan) : empty("Control's plan has no position to compare with yet."),
  ];
}

const byStep = (plan, values) => values.flatMap((value, k) => Array(plan.period_steps[k]).fill(value)).slice(0, plan.open_mw.length);

function charts(spec, plan) {
  const source = { edges: edgesOf(plan.time, plan.open_mw.map(() => 1)) };
  const frame = { start: source.edges[0], end: source.edges.at(-1), height: 120 };
  const prices = byStep(plan, plan.price);
  return pair(
    panel("Planned less sold", note("positive is long"), chart({ ...frame, ...powerAxis(spec), traces: [trace("Open", source, plan.open_mw, "area")] })),
    panel("Closing price", note("buying pays below it, selling above"), chart({
      ...frame, ...priceAxis(spec), traces: [trace("Day-ahead, the period's mean", source, prices, "second"), trace("Closing", source, plan.closing_price)],
    })));
}

function openPanel(context, url, plan) {
  const { spec, state } = context;
  const smallest = spec.market.volume_tick_mw || SMALLEST_SHARE * spec.capacity_mw;
  const estimated = byStep(plan, plan.period_steps.map((steps) => steps > 1));
  const all = plan.open_mw.map((mw, k) => ({ mw, start: ms(plan.time) + k * STEP_MS, price: plan.closing_price[k], estimated: estimated[k] }));
  const rows = all.filter(({ mw, start }) => Math.abs(mw) >= smallest && start > ms(state.clock.now));
  const closing = ({ start, end, mw }) => ({ start, end, mw: +(Math.round(mw / smallest) * smallest).toFixed(6) });
  const columns = [
    short("When", ({ start, end }) => `${date(start)} ${interval(start, end)}`),
    number("Open\nMW", ({ mw }) => megawatts(spec, mw, "exceptZero")),
    text("Closing it pays", ({ mw, price, estimated }) => [
      price != null && `${mw > 0 ? "selling above" : "buying below"} ${cents(price)} ${priceUnit(spec)} `, estimated && tag("estimate"),
    ]),
    number("", (row) => context.as("trader")("Book", () => book(spec, url, closing(row)))),
  ];
  const mwh = (sign) => fixed(sum(rows.map(({ mw }) => Math.max(0, sign * mw))) * (STEP_MS / HOUR_MS), 1);
  return panel("Open position", note(`${mwh(1)} MWh long and ${mwh(-1)} short, by the plan of ${moment(plan.time)}; each price holds for the first MW`),
    column(
      estimateWords(all.find((row) => row.estimated)),
      table(columns, joined(rows), { none: "None: as far as it reaches, the plan delivers what is sold.", key: ({ start }) => start })));
}

const estimateWords = (first) => first && explain(
  `From ${moment(first.start)} the plan has only means over one or two hours, so its quarter-hours are estimates. ` +
  "Each has its own position, wind, sun and outages. Plants and batteries are taken to follow them as far as their power reaches, " +
  "whatever their ramps, units and charge. An imbalance that the plan chooses, and the price where nothing is open, are the period's mean.");

// Quarter-hours in a row that are open alike make one line.
function joined(rows) {
  const lines = [];
  for (const row of rows) {
    const last = lines.at(-1);
    if (last?.end === row.start && last.mw === row.mw && last.price === row.price && last.estimated === row.estimated) last.end += STEP_MS;
    else lines.push({ ...row, end: row.start + STEP_MS });
  }
  return lines;
}

function tradesPanel({ spec, state, as }, url, search, trades) {
  const trader = as("trader");
  const withdraw = ({ name }) =>
    ask(`Withdraw the trade ${name}`, [explain("Every row of this name goes. Control and the books follow."), commentField()], "Withdraw", (form) =>
      send("DELETE", `${url}/trades/${encodeURIComponent(name)}?${new URLSearchParams(form)}`));
  // A correction replaces every row of a name, so a trade that a file gave several is corrected by a file.
  const single = ({ name }) => trades.filter((other) => other.name === name).length === 1;
  const columns = [
    short("From", (trade) => moment(trade.start)),
    short("Until", (trade) => moment(trade.end)),
    short("Side", (trade) => tag(trade.mw > 0 ? "Sold" : "Bought")),
    number("MW", (trade) => Math.abs(trade.mw)),
    number(priceUnit(spec), (trade) => cents(trade.price)),
    text("Trade", (trade) => [trade.name, note(trade.counterparty && ` with ${trade.counterparty}`, `, by ${trade.by}`)]),
    number("", (trade) => [single(trade) && trader("Correct", () => book(spec, url, trade)), trader("Withdraw", () => withdraw(trade))]),
  ];
  const next = Math.ceil(ms(state.clock.now) / STEP_MS) * STEP_MS;
  const extras = [
    note("coming, and last week's"),
    right(exportButton("Export CSV", `${url}/trades.csv?${search}`), trader("Import a file", () => importTrades(spec, url)),
      trader("Book a trade", () => book(spec, url, { start: next, end: next + HOUR_MS }), { class: "primary" })),
  ];
  return panel("Trades made elsewhere", extras, table(columns, trades, { none: "None.", key: ({ name, start }) => `${name} ${start}` }));
}

function book(spec, url, trade) {
  const time = (label, name) => field(label, name, { type: "datetime-local", step: STEP_MS / 1000, required: true, value: forInput(trade[name]) });
  const side = trade.mw == null ? "" : `${Math.sign(trade.mw)}`;
  const fields = [
    explain("A trade that is already made, on an exchange or with a partner. Control and the books follow it."),
    select("We have", "side", [["", "Choose…"], ["1", "Sold"], ["-1", "Bought"]], side, { required: true }),
    field("MW", "mw", { type: "number", min: 0, step: "any", required: true, value: trade.mw && Math.abs(trade.mw) }),
    field(`Price, ${priceUnit(spec)}`, "price", { type: "number", step: "any", required: true, value: trade.price }),
    time(`From (${spec.timezone})`, "start"),
    time("Until", "end"),
    field("Counterparty", "counterparty", { maxlength: 200, value: trade.counterparty }),
    commentField(),
  ];
  ask(trade.name ? `Correct the trade ${trade.name}` : "Book a trade", fields, "Book", ({ side: sign, mw, price, ...rest }) => {
    // A time that was left alone keeps its offset, which tells the two hours apart when the clocks go back.
    const [start, end] = ["start", "end"].map((key) => (rest[key] === forInput(trade[key]) ? new Date(trade[key]).toISOString() : rest[key]));
    const body = { ...rest, start, end, mw: sign * mw, price: Number(price) };
    return trade.name ? send("PUT", `${url}/trades/${encodeURIComponent(trade.name)}`, body) : send("POST", `${url}/trades`, body);
  });
}

function importTrades(spec, url) {
  const fields = [
    explain("A table of start, end, mw and price, with sales positive or a column for the side. Rows replace the trades of their ids."),
    tableFields(spec),
    commentField(),
  ];
  const check = async (form) => {
    const { booked, corrected, unchanged, changes, notes } = await sendTable(`${url}/trade-files`, { ...form, preview: true });
    const mwh = (sign) => `${fixed(sum(changes.map(({ mw, start, end }) => (Math.max(0, sign * mw) * (ms(end) - ms(start))) / HOUR_MS)), 3)} MWh`;
    return [
      facts([["New", booked], ["Corrected", corrected], ["Unchanged", unchanged], ["The new and corrected sell", mwh(1)], ["They buy", mwh(-1)]]),
      ...notes.map((text) => warning(`In the file, ${text}.`)),
    ];
  };
  ask("Import trades", fields, "Book them", (form) => sendTable(`${url}/trade-files`, form), { check });
}
