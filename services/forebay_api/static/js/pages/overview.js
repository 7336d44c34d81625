import { activationsPanel, loadActivations } from "../activations.js";
import { cascade } from "../cascade.js";
import { connectionsPanel } from "../connections.js";
import { h } from "../dom.js";
import { capacityMw, cents, fixed, megawatts, sized, sum } from "../numbers.js";
import { heldMw, ordersPanel } from "../orders.js";
import { STEP_MS, clock, duration, ms, quarter } from "../times.js";
import { deliveryChart, loadDay, loadLimits, loadPlan, priceChart, tightened } from "../trends.js";
import { folded, note, number, pair, panel, right, short, table, tag, text, tile, withRail } from "../widgets.js";
import { auctionStatus, gateWords, linesOf, priceUnit, productOf, reservesOf } from "../words.js";

export const title = "Overview";

// The newest quarter-hour began at most two steps ago, and its telemetry takes a moment to come.
const TELEMETRY_LIFE_MS = 2.34 * STEP_MS;
// The link sends its readings every half minute.
const READINGS_LIFE_MS = 75000;
const NOTABLE_IMBALANCE = 0.05;
const HELD_TOLERANCE_MW = 0.05;
const MOST_BIDS_LISTED = 3;
const MOST_FEEDS_LISTED = 10;

export async function view(context) {
  const { spec, state } = context;
  const [day, plan, limits, activations] =
    await Promise.all([loadDay(context, context.today), loadPlan(context), loadLimits(context), loadActivations(context)]);
  const frame = { start: day.start, end: day.end, now: state.clock.now, height: 200 };
  const stale = Boolean(state.telemetry) && ms(state.clock.now) - ms(state.telemetry.time) > TELEMETRY_LIFE_MS;
  return withRail(
    [
      tiles(context, day, stale),
      activationsPanel(context, activations),
      spec.plants.length > 0 && riverPanel(context, limits, stale),
      ordersPanel(context, plan),
      connectionsPanel(context, limits),
      hasCalls(spec) && reservesPanel(context, stale),
      pair(
        panel("Position and delivery", note("today"), deliveryChart(spec, frame, day, plan)),
        panel("Price", note("today"), priceChart(spec, frame, day))),
    ],
    [readingsPanel(context), bidsPanel(context), moneyPanel(context), renewablesPanel(context), feedsPanel(context), servicesPanel(context)]);
}

const hasCalls = (spec) => spec.products.some((product) => product.call_sign);
const holdersOf = (telemetry) => (telemetry ? [...Object.values(telemetry.plants), ...Object.values(telemetry.batteries)] : []);

// Of the last quarter-hour that was measured.
function reserveFigures({ telemetry, settled }, reserve) {
  const held = telemetry && sum(holdersOf(telemetry).map((holder) => heldMw(holder, reserve)));
  const sold = settled && settled.time === telemetry?.time ? settled[`${reserve.name}_sold_mw`] ?? settled.trades[reserve.name]?.mw ?? 0 : null;
  return { held, sold, short: held < sold - HELD_TOLERANCE_MW, called: telemetry?.called_mw[reserve.name] };
}

function reservesPanel({ spec, state }, stale) {
  const { telemetry, setpoint } = state;
  const bids = ({ name }) => {
    const lines = (setpoint?.energy_bids ?? []).filter((bid) => bid.market === name).map((bid) =>
      h("div", {}, `${fixed(bid.mw, 0)} MW at ${cents(bid.price)} `, note(`for ${quarter(bid.time)}`)));
    return lines.length > MOST_BIDS_LISTED ? [lines[0], folded(`${lines.length - 1} later`, lines.slice(1))] : lines;
  };
  const columns = [
    short("Reserve", (row) => row.heading),
    number("Sold\nMW", (row) => fixed(row.sold, 0)),
    number("Held\nMW", (row) => (row.short ? tag(fixed(row.held, 1), "warning") : fixed(row.held, 1))),
    number("Called\nMW", (row) => fixed(row.called, 1)),
    number(`Our price now\n${priceUnit(spec)}`, (row) => cents(setpoint?.duties[row.name]?.energy_price)),
    text("Next energy bid, for the operator", bids),
  ];
  const rows = reservesOf(spec).map((reserve) => ({ ...reserve, ...reserveFigures(state, reserve) }));
  return panel("Reserves", telemetry && note(`measured ${quarter(telemetry.time)}`), h("div", { class: stale && "stale" }, table(columns, rows)));
}

function tiles({ spec, state }, day, stale) {
  const { telemetry } = state;
  const settled = state.settled?.time === telemetry?.time ? state.settled : null;
  const holders = holdersOf(telemetry);
  const delivered = telemetry && sum([...holders.map((holder) => holder.power_mw), ...Object.values(telemetry.renewable_mw)]);
  const now = Math.floor((ms(state.clock.now) - ms(day.start)) / STEP_MS);
  const when = telemetry ? `${quarter(telemetry.time)}${telemetry.estimated ? ", estimated" : ""}` : "not measured yet";
  const imbalance = settled?.imbalance_mw;
  const warn = (condition) => (condition ? "warning" : "");
  const reserveTile = (reserve) => {
    const { held, sold, short: isShort } = reserveFigures(state, reserve);
    return tile(`${reserve.heading} held`, fixed(held, 1), "MW", `of ${fixed(sold, 0)} MW sold`, warn(isShort));
  };
  const due = settled && settled.injected_mw - settled.activation_mw - imbalance;
  return h("div", { class: stale ? "tiles stale" : "tiles" },
    tile("Delivered", megawatts(spec, delivered), "MW", when, warn(telemetry?.estimated)),
    tile("Imbalance", megawatts(spec, imbalance, "exceptZero"), "MW", `against ${megawatts(spec, due)} MW sold`,
      warn(Math.abs(imbalance) > NOTABLE_IMBALANCE * capacityMw(spec))),
    tile("Price now", cents(day.price[now]), priceUnit(spec), `${megawatts(spec, day.position_mw[now])} MW sold`),
    !hasCalls(spec) && reservesOf(spec).map(reserveTile),
    tile("Earned today", fixed(state.money_today.total, capacityMw(spec) < 1 ? 2 : 0), spec.market.currency,
      `${state.money_today.steps} quarter-hours settled`));
}

function riverPanel({ spec, state, link }, limits, stale) {
  const { telemetry } = state;
  const inForce = limits.filter((limit) => limit.in_force);
  const plants = spec.plants.map((plant) => tightened(plant, inForce.filter(({ limit }) => limit.startsWith("level"))));
  const extras = [
    note(telemetry ? `measured ${quarter(telemetry.time)}; inflows as expected now` : "not measured yet"),
    stale && tag(`Stale: ${duration(ms(state.clock.now) - ms(telemetry.time) - STEP_MS)} old`, "critical"),
    inForce.length > 0 && right(h("a", { href: link({ page: "limits" }) }, `${inForce.length} ${inForce.length > 1 ? "limits" : "limit"} in force`)),
  ];
  return panel("Cascade", extras, h("div", { class: stale && "stale" }, cascade(plants, state)));
}

function readingsPanel({ spec, state: { readings, clock: { now } }, link }) {
  if (!readings) return null;
  const ageMs = Math.max(0, ms(now) - ms(readings.time));
  const age = `${Math.round(ageMs / 1000)} s ago`;
  const columns = [
    text("", ([name]) => name),
    spec.plants.length > 0 && number("Level m", ([, read]) => fixed(read.level_m, 2)),
    number("MW", ([, read]) => megawatts(spec, read.power_mw)),
  ];
  return panel("Plant link", [ageMs > READINGS_LIFE_MS ? tag(age, "warning") : note(age), h("a", { href: link({ page: "trends", hours: 1 }) }, "Trends")],
    table(columns, Object.entries(readings.values)));
}

function bidsPanel({ spec, state, link }) {
  const { now } = state.clock;
  const next = state.auctions.find(({ gate }) => ms(gate) > ms(now));
  const columns = [
    short("", ({ market, day }) => h("a", { href: link({ page: "bids", market, day }) }, productOf(spec, market).heading)),
    short("", (auction) => note(clock(auction.gate))),
    number("", (auction) => auctionStatus(auction, spec, now)),
  ];
  return panel("Bids", note(next ? `next gate at ${gateWords(next, now)}` : "today's gates"),
    h("div", { class: "gates" }, table(columns, state.auctions, { none: "The run ends today." })));
}

function moneyPanel({ spec, state }) {
  const { lines, total, estimated_steps: estimated } = state.money_today;
  const rows = linesOf(spec, [lines]).map((line) => [spec.line_titles[line], lines[line] ?? 0]);
  return panel("Today's money", [note(spec.market.currency), estimated > 0 && tag(`${estimated} estimated`, "warning")],
    table([text("", (row) => row[0]), number("", (row) => cents(row[1]))], rows, { total: ["Total", total] }));
}

function renewablesPanel({ spec, state }) {
  const output = ({ name, capacity_mw: capacity }) => [sized(state.telemetry?.renewable_mw[name], capacity), note(` of ${capacity}`)];
  return spec.renewables.length > 0 &&
    panel("Wind and solar", note("MW"), table([text("", (farm) => farm.name), number("", output)], spec.renewables));
}

function feedsPanel({ state }) {
  const age = ({ received_at: at, stale }) => {
    const words = at ? duration(ms(state.clock.now) - ms(at)) : "nothing yet";
    return stale ? tag(at ? `stale, ${words}` : words, "warning") : words;
  };
  const feeds = state.feeds.toSorted((a, b) => b.stale - a.stale);
  const list = (rows) => rows.length > 0 && table([text("", (feed) => feed.name), number("", age)], rows);
  const fresh = feeds.length > MOST_FEEDS_LISTED ? feeds.filter((feed) => !feed.stale) : [];
  return panel("Feeds", note("age"),
    list(feeds.slice(0, feeds.length - fresh.length)), fresh.length > 0 && folded(`${fresh.length} are up to date`, list(fresh)));
}

function servicesPanel({ state }) {
  const columns = [
    short("", (service) => service.name),
    text("", (service) => note(service.detail)),
    number("", (service) => (service.ok ? "OK" : tag("Down", "critical"))),
  ];
  return panel("Services", null, table(columns, state.services, { none: "Not known yet." }));
}
