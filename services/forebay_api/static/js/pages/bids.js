import { Refusal, get, path } from "../api.js";
import { chart, scale } from "../chart.js";
import { exportButton } from "../dialogs.js";
import { cents, fixed, megawatts, sum } from "../numbers.js";
import { HOUR_MS, addDays, clock, interval, moment, ms } from "../times.js";
import { powerAxis, trace } from "../trends.js";
import {
  button, choices, dayPicker, empty, note, number, pair, panel, right, short, table, text, toolbar, withRail,
} from "../widgets.js";
import { MARKETS, auctionStatus, gateWords, priceUnit } from "../words.js";
import { approve, editCurve, enterTrades, showCurve } from "./bid-dialogs.js";

export const title = "Bids";

export async function view(context) {
  const { spec, state, query, go } = context;
  const next = state.auctions.find((auction) => ms(auction.gate) > ms(state.clock.now));
  const [day, market] = [query.day ?? addDays(context.today, 1), query.market ?? next?.market ?? "energy"];
  const url = path`/portfolios/${spec.name}/auctions/${day}/${market}`;
  const markets = Object.fromEntries(spec.markets.map((name) => [name, MARKETS[name]]));
  const choosers = [
    dayPicker("Delivery day", day, (value) => go({ day: value, market })),
    choices(markets, market, (value) => go({ day, market: value })),
  ];
  try {
    const auction = { ...(await get(url)), url, spec };
    auction.open = ms(state.clock.now) < ms(auction.gate);
    return [
      toolbar(choosers, actions(context, auction)),
      withRail([charts(auction), productsPanel(context, auction)], [statusPanel(context, auction), revisionsPanel(auction)]),
    ];
  } catch (error) {
    if (error instanceof Refusal) return [toolbar(choosers), empty(error.message)];
    throw error;
  }
}

function actions({ action }, auction) {
  const { url, market, revision, status } = auction;
  const cleared = auction.products[0].sold_mw != null;
  return right(
    revision != null && exportButton("Export CSV", `${url}/bid.csv`),
    (revision != null || (cleared && market === "energy")) && exportButton("Export IEC 62325", `${url}/document.xml`),
    !auction.open && action("Enter confirmed trades", () => enterTrades(auction)),
    ["draft", "edited"].includes(status) && action("Approve bid", () => approve(auction), { class: "primary" }));
}

function charts({ spec, market, products }) {
  const source = { edges: [...products.map((product) => ms(product.start)), ms(products.at(-1).end)] };
  const frame = { start: source.edges[0], end: source.edges.at(-1), height: 120 };
  const of = (label, key, style) => trace(label, source, products.map((product) => product[key]), style);
  const volumes = [of("Sold", "sold_mw", "area"), of("At the expected price", "expected_mw", "planned")];
  const prices = [of("Auction", "price"), of("Expected", "expected_price", "planned")];
  return products.some((product) => product.points || product.price != null) && pair(
    panel("Volume", null, chart({ ...frame, ...powerAxis(spec), traces: volumes })),
    panel("Price", null, chart({ ...frame, unit: priceUnit(spec, market), decimals: 2, traces: prices })));
}

function productsPanel({ action }, auction) {
  const { spec, market, products, open } = auction;
  const [unit, cleared] = [priceUnit(spec, market), products[0].price != null];
  if (auction.revision == null && !cleared) {
    return panel("Products", null, empty(open ? `The draft is due on ${moment(auction.draft_at)}.` : "No bid was submitted."));
  }
  const columns = [
    short("Product", (product) => interval(product.start, product.end)),
    number(`Expected\n${unit}`, (product) => cents(product.expected_price)),
    number("MW at\nexpected", (product) => megawatts(spec, product.expected_mw)),
    ...(auction.revision == null ? [] : ladder(auction)),
    cleared && number(`Auction\n${unit}`, (product) => cents(product.price)),
    cleared && number("Sold\nMW", (product) => megawatts(spec, product.sold_mw)),
    auction.revision != null && number("", (product) =>
      (open && action("Edit", () => editCurve(auction, product))) || button("Points", () => showCurve(auction, product))),
  ];
  const signs = market === "fcr" ? "Whole MW, offered from each price upwards" : "Sales are positive, purchases negative";
  return panel("Products", note(signs), table(columns, products, { key: (product) => product.start }));
}

// What each curve sells at the same few prices, so that products can be compared down a column.
function ladder({ spec, market, products, limits }) {
  const expected = products.map((product) => product.expected_price);
  const { ticks } = scale([0, ...expected], 0, products[0].price == null ? 7 : 4);
  const prices = market === "fcr" ? ticks : [limits.price_min, ...ticks, limits.price_max];
  const places = ticks.every(Number.isInteger) ? 0 : 2;
  return [...new Set(prices)].map((price) =>
    number(`MW at\n${fixed(price, places)}`, ({ points }) => note(megawatts(spec, volumeAt(market, points, price)))));
}

function volumeAt(market, points, price) {
  const k = points.findLastIndex(([asked]) => asked <= price);
  if (market === "fcr" || k < 0 || k === points.length - 1) return points[k]?.[1] ?? 0;
  const [[fromPrice, fromMw], [toPrice, toMw]] = points.slice(k);
  return fromMw + ((toMw - fromMw) * (price - fromPrice)) / (toPrice - fromPrice);
}

function statusPanel({ spec, state }, auction) {
  const { now } = state.clock;
  const energy = (key) => fixed(sum(auction.products.map((p) => (p[key] * (ms(p.end) - ms(p.start))) / HOUR_MS)), 1);
  const unit = auction.market === "fcr" ? "MW × h" : "MWh";
  const rows = [
    ["Status", auctionStatus(auction, spec, now)],
    ["Gate", auction.open ? gateWords(auction, now) : moment(auction.gate)],
    auction.revision != null && ["Expected", `${energy("expected_mw")} ${unit}`],
    auction.products[0].sold_mw != null && ["Sold", `${energy("sold_mw")} ${unit}`],
  ];
  const advice = {
    draft: spec.strategy.auto_submit
      ? "Unless it is approved first, it is submitted 15 minutes before the gate."
      : "Nothing is sold unless it is approved before the gate.",
    edited: "The submitted revision stands until this edit is approved.",
  };
  return panel(`${MARKETS[auction.market]} bid for ${auction.day}`, null,
    table([short("", (row) => row[0]), number("", (row) => row[1])], rows.filter(Boolean)),
    auction.predates_outage && empty("An outage for this day was declared or changed after the draft. Edit the bid to match."),
    advice[auction.status] && empty(advice[auction.status]));
}

function revisionsPanel({ revisions }) {
  const columns = [
    short("", (each) => each.revision),
    text("", (each) => `${each.status} by ${each.by}`),
    number("", (each) => note(clock(each.at))),
  ];
  return panel("Revisions", null, table(columns, revisions.toReversed(), { none: "None yet." }));
}
