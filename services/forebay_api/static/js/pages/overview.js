import { cascade } from "../cascade.js";
import { h } from "../dom.js";
import { capacityMw, cents, fixed, megawatts, sized, sum } from "../numbers.js";
import { heldMw, ordersPanel } from "../orders.js";
import { STEP_MS, duration, ms, quarter } from "../times.js";
import { deliveryChart, loadDay, loadPlan, priceChart } from "../trends.js";
import { note, number, pair, panel, short, table, tag, text, tile, withRail } from "../widgets.js";
import { auctionStatus, gateWords, linesOf, priceUnit, productOf, reservesOf } from "../words.js";

export const title = "Overview";

// The newest quarter-hour began at most two steps ago, and its telemetry takes a moment to come.
const TELEMETRY_LIFE_MS = 2.34 * STEP_MS;
const NOTABLE_IMBALANCE = 0.05;

export async function view(context) {
  const { spec, state } = context;
  const [day, plan] = await Promise.all([loadDay(context, context.today), loadPlan(context)]);
  const frame = { start: day.start, end: day.end, now: state.clock.now, height: 200 };
  const stale = Boolean(state.telemetry) && ms(state.clock.now) - ms(state.telemetry.time) > TELEMETRY_LIFE_MS;
  return withRail(
    [
      tiles(context, day, stale),
      spec.plants.length > 0 && riverPanel(context, stale),
      ordersPanel(context, plan),
      pair(
        panel("Position and delivery", note("today"), deliveryChart(spec, frame, day, plan)),
        panel("Price", note("today"), priceChart(spec, frame, day))),
    ],
    [bidsPanel(context), moneyPanel(context), renewablesPanel(context), feedsPanel(context), servicesPanel(context)]);
}

function tiles({ spec, state }, day, stale) {
  const { telemetry } = state;
  const settled = state.settled?.time === telemetry?.time ? state.settled : null;
  const holders = telemetry ? [...Object.values(telemetry.plants), ...Object.values(telemetry.batteries)] : [];
  const delivered = telemetry && sum([...holders.map((holder) => holder.power_mw), ...Object.values(telemetry.renewable_mw)]);
  const now = Math.floor((ms(state.clock.now) - ms(day.start)) / STEP_MS);
  const when = telemetry ? `${quarter(telemetry.time)}${telemetry.estimated ? ", estimated" : ""}` : "not measured yet";
  const imbalance = settled?.imbalance_mw;
  const warn = (condition) => (condition ? "warning" : "");
  const reserveTile = (reserve) => {
    const held = telemetry && sum(holders.map((holder) => heldMw(holder, reserve)));
    const sold = settled && (settled[`${reserve.name}_sold_mw`] ?? settled.trades[reserve.name]?.mw ?? 0);
    const called = telemetry?.called_mw[reserve.name];
    const detail = `of ${fixed(sold, 0)} MW sold${called ? `, ${fixed(called, 1)} called` : ""}`;
    return tile(`${reserve.heading} held`, fixed(held, 1), "MW", detail, warn(held < sold - 0.05));
  };
  const due = settled && settled.injected_mw - settled.activation_mw - imbalance;
  return h("div", { class: stale ? "tiles stale" : "tiles" },
    tile("Delivered", megawatts(spec, delivered), "MW", when, warn(telemetry?.estimated)),
    tile("Imbalance", megawatts(spec, imbalance, "exceptZero"), "MW", `against ${megawatts(spec, due)} MW sold`,
      warn(Math.abs(imbalance) > NOTABLE_IMBALANCE * capacityMw(spec))),
    tile("Price now", cents(day.price[now]), priceUnit(spec), `${megawatts(spec, day.position_mw[now])} MW sold`),
    reservesOf(spec).map(reserveTile),
    tile("Earned today", fixed(state.money_today.total, capacityMw(spec) < 1 ? 2 : 0), spec.market.currency,
      `${state.money_today.steps} quarter-hours settled`));
}

function riverPanel({ spec, state }, stale) {
  const { telemetry } = state;
  const extras = [
    note(telemetry ? `measured ${quarter(telemetry.time)}; inflows as expected now` : "not measured yet"),
    stale && tag(`Stale: ${duration(ms(state.clock.now) - ms(telemetry.time) - STEP_MS)} old`, "critical"),
  ];
  return panel("Cascade", extras, h("div", { class: stale && "stale" }, cascade(spec, state)));
}

function bidsPanel({ spec, state, link }) {
  const { now } = state.clock;
  const columns = [
    short("", ({ market, day }) => h("a", { href: link({ page: "bids", market, day }) }, productOf(spec, market).heading)),
    text("", (auction) => note(gateWords(auction, now))),
    number("", (auction) => auctionStatus(auction, spec, now)),
  ];
  return panel("Bids", note("today's gates"), table(columns, state.auctions, { none: "The run ends today." }));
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
  return panel("Feeds", note("age"), table([text("", (feed) => feed.name), number("", age)], feeds));
}

function servicesPanel({ state }) {
  const columns = [
    short("", (service) => service.name),
    text("", (service) => note(service.detail)),
    number("", (service) => (service.ok ? "OK" : tag("Down", "critical"))),
  ];
  return panel("Services", null, table(columns, state.services, { none: "Not known yet." }));
}
