import { Refusal, get, path } from "../api.js";
import { chart, scale } from "../chart.js";
import { exportButton, warning } from "../dialogs.js";
import { h } from "../dom.js";
import { cents, fixed, megawatts, sum } from "../numbers.js";
import { HOUR_MS, addDays, clock, interval, moment, ms } from "../times.js";
import { powerAxis, trace } from "../trends.js";
import {
  button, choices, dayPicker, empty, facts, note, number, pair, panel, right, short, table, tag, text, toolbar, withRail,
} from "../widgets.js";
import { auctionStatus, gateWords, priceUnit, productOf, versionOf, volumeUnit } from "../words.js";
import { approve, cutBackWords, editCurve, enterTrades, exportBid, isOfOneBlock, redraft, revert, shortfallWords, showCurve } from "./bid-dialogs.js";
import { importAward, markSent, orderPanel, withdraw } from "./bid-order.js";

export const title = "Bids";
export const tab = "Auctions";

export async function view(context) {
  const { spec, state, query } = context;
  const next = state.auctions.find((auction) => ms(auction.gate) > ms(state.clock.now));
  const market = query.market ?? next?.market ?? spec.products.find((product) => product.sells === "energy").name;
  const usualDay = (name) => state.auctions.find((auction) => auction.market === name)?.day ?? addDays(context.today, 1);
  const day = query.day ?? usualDay(market);
  // Today's gates are not all for the same day, and going from one to the next must not miss a draft.
  const chooseMarket = (name) => go({ market: name, day: day === usualDay(market) ? usualDay(name) : day });
  const go = (changes) => context.go({ day, market, revision: null, against: null, ...changes });
  const url = path`/portfolios/${spec.name}/auctions/${day}/${market}`;
  const search = new URLSearchParams(["revision", "against"].filter((key) => query[key]).map((key) => [key, query[key]]));
  const choosers = [
    dayPicker("Delivery day", day, (value) => go({ day: value })),
    choices(Object.fromEntries(spec.products.map(({ name, heading }) => [name, heading])), market, chooseMarket),
  ];
  try {
    const auction = { ...(await get(`${url}?${search}`)), url, spec, go, product: productOf(spec, market), trader: context.as("trader") };
    auction.open = ms(state.clock.now) < ms(auction.gate);
    auction.version = versionOf(auction, auction.revision);
    auction.newest = auction.revisions.at(-1)?.revision;
    auction.workable = auction.open && auction.revision != null && auction.revision === auction.newest;
    return [
      toolbar(choosers, actions(context, auction)),
      auction.shortfalls.length > 0 && warning(h("b", {}, `The plants cannot deliver version ${auction.version}. `), shortfallWords(auction)),
      auction.cut_back.length > 0 && warning(h("b", {}, `Version ${auction.version} was cut back. `), cutBackWords(auction)),
      differences(auction),
      withRail([charts(auction), productsPanel(auction)], [statusPanel(context, auction), orderPanel(auction), revisionsPanel(auction)]),
    ];
  } catch (error) {
    if (error instanceof Refusal) return [toolbar(choosers), empty(error.message)];
    throw error;
  }
}

function actions({ session, query }, auction) {
  const { url, revision, status, workable, trader } = auction;
  // While the bid can change, the file is of the revision whose check is on the page.
  const search = query.revision || auction.open ? `?revision=${revision}` : "";
  const edited = auction.against === auction.optimised && auction.products.some((product) => product.other_points);
  const approvable = workable && ["draft", "edited"].includes(status) && !auction.approved_by.includes(session.name);
  const verb = auction.revisions.find((each) => each.revision === revision)?.status === "draft" ? "Export draft" : "Export";
  const isUnplaced = auction.standing != null && (["unsent", "sent", "refused"].includes(auction.order) || !(auction.order || auction.must_be_sent));
  return right(
    revision != null && exportBid(`${verb} CSV`, `${url}/bid.csv${search}`, auction),
    (revision != null || auction.products[0].sold_mw != null) && exportBid(`${verb} IEC 62325`, `${url}/document.xml${search}`, auction),
    !auction.open && auction.product.call_sign !== 0 && exportButton("Export energy bids", `${url}/energy-bids.csv`),
    !auction.open && trader("Enter confirmed trades", () => enterTrades(auction)),
    !auction.open && trader("Import award", () => importAward(auction)),
    isUnplaced && trader("Mark as sent", () => markSent(auction)),
    workable && auction.standing != null && auction.order && auction.order !== "withdrawn" && trader("Withdraw", () => withdraw(auction)),
    workable && edited && trader("Revert edits", () => revert(auction, auction.optimised)),
    workable && trader("Redraft", () => redraft(auction)),
    auction.open && revision !== auction.newest && revision != null && trader(`Revert to version ${auction.version}`, () => revert(auction, revision)),
    approvable && trader("Approve bid", () => approve(auction), { class: "primary" }));
}

const otherName = (auction) => (auction.against === auction.optimised ? "Optimiser's" : `Version ${versionOf(auction, auction.against)}`);
const hasOwn = (product) => product.own_mw != null || product.own_price != null;

function differences({ products }) {
  const count = products.filter(hasOwn).length;
  return count > 0 && warning(h("b", {}, `The award differs from Forebay's own clearing in ${count} of ${products.length} products. `), "The award is the position.");
}

function charts(auction) {
  const { spec, market, products } = auction;
  const source = { edges: [...products.map((product) => ms(product.start)), ms(products.at(-1).end)] };
  const frame = { start: source.edges[0], end: source.edges.at(-1), height: 120 };
  const of = (label, key, style) => trace(label, source, products.map((product) => product[key]), style);
  const volumes = [
    of("Sold", "sold_mw", "area"),
    products.some((product) => product.other_points) && of(otherName(auction), "other_mw", "second"),
    of("At the expected price", "expected_mw", "planned"),
  ];
  const prices = [of("Auction", "price"), of("Expected", "expected_price", "planned")];
  return products.some((product) => product.points || product.price != null) && pair(
    panel("Volume", null, chart({ ...frame, ...powerAxis(spec), traces: volumes })),
    panel("Price", null, chart({ ...frame, unit: priceUnit(spec, market), decimals: 2, traces: prices })));
}

function productsPanel(auction) {
  const { spec, market, products, open, workable, trader } = auction;
  const [unit, cleared] = [priceUnit(spec, market), products[0].sold_mw != null];
  if (auction.revision == null && !cleared) {
    return panel("Products", null, empty(open ? `The draft is due on ${moment(auction.draft_at)}.` : "No bid was submitted."));
  }
  const differs = products.some((product) => product.other_points);
  const tooMuch = new Set(auction.shortfalls.filter(isOfOneBlock).map((each) => each.start));
  const cut = new Set(auction.cut_back.filter(isOfOneBlock).map((each) => each.start));
  const points = (product) => showCurve(auction, product, otherName(auction));
  const mark = auction.against === auction.optimised ? "edited" : "differs";
  const columns = [
    short("Product", (product) => [
      `${interval(product.start, product.end)} `,
      product.other_points && button(mark, () => points(product), { class: "tag", title: "Show both curves" }),
      tooMuch.has(product.start) && tag("too much", "warning"),
      cut.has(product.start) && tag("cut back"),
    ]),
    number(`Expected\n${unit}`, (product) => cents(product.expected_price)),
    number("MW at\nexpected", (product) => megawatts(spec, product.expected_mw)),
    differs && number(`${otherName(auction)}\nMW`, (product) => product.other_points && note(megawatts(spec, product.other_mw))),
    ...(auction.revision == null ? [] : ladder(auction, cleared || differs || tooMuch.size + cut.size > 0)),
    cleared && number(`Auction\n${unit}`, (product) => cents(product.price)),
    cleared && number("Sold\nMW", (product) => megawatts(spec, product.sold_mw)),
    products.some((product) => product.own_price != null) && number(`Published\n${unit}`, ({ own_price: price }) => price != null && note(cents(price))),
    products.some((product) => product.own_mw != null) && number("Own clearing\nMW", ({ own_mw: mw }) => mw != null && tag(megawatts(spec, mw), "warning")),
    auction.revision != null && number("", (product) =>
      (workable && trader("Edit", () => editCurve(auction, product))) || button("Points", () => points(product))),
  ];
  const signs = auction.product.sells === "energy" ? "Sales are positive, purchases negative" : "Whole MW, offered from each price upwards";
  return panel("Products", [note(signs), auction.revision != null && right(note(`version ${auction.version}`))],
    table(columns, products, { key: (product) => product.start }));
}

// What each curve sells at the same few prices, so that products can be compared down a column.
function ladder({ spec, product, products, limits }, isCrowded) {
  const expected = products.map((each) => each.expected_price);
  const { ticks } = scale([0, ...expected], 0, isCrowded ? 3 : 6);
  const prices = product.sells === "energy" ? [limits.price_min, ...ticks, limits.price_max] : ticks;
  const places = ticks.every(Number.isInteger) ? 0 : 2;
  return [...new Set(prices)].map((price) =>
    number(`MW at\n${fixed(price, places)}`, ({ points }) => note(megawatts(spec, volumeAt(product, points, price)))));
}

function volumeAt({ sells }, points, price) {
  const k = points.findLastIndex(([asked]) => asked <= price);
  if (sells !== "energy" || k < 0 || k === points.length - 1) return points[k]?.[1] ?? 0;
  const [[fromPrice, fromMw], [toPrice, toMw]] = points.slice(k);
  return fromMw + ((toMw - fromMw) * (price - fromPrice)) / (toPrice - fromPrice);
}

function statusPanel({ spec, state }, auction) {
  const { now } = state.clock;
  const { products, expected, standing, approved_by: approvers } = auction;
  const unit = volumeUnit(auction.product);
  const sold = sum(products.map((product) => (product.sold_mw * (ms(product.end) - ms(product.start))) / HOUR_MS));
  const rows = [
    ["Status", auctionStatus(auction, spec, now)],
    ["Gate", auction.open ? gateWords(auction, now) : moment(auction.gate)],
    expected && ["Expected", `${fixed(expected.volume, 1)} ${unit}`],
    expected && ["", `${cents(expected.revenue)} ${spec.market.currency}`],
    products[0].sold_mw != null && ["Sold", `${fixed(sold, 1)} ${unit}`],
  ];
  const advice = {
    draft: spec.strategy.auto_submit
      ? `Unless a version is approved first, the optimiser's own draft is submitted at ${clock(auction.submit_at)}. An edit never is.`
      : "Nothing is sold unless it is approved before the gate.",
    edited: `Version ${versionOf(auction, standing)} stands until a later one is approved.`,
  };
  return panel(`${auction.product.heading} bid for ${auction.day}`, null,
    facts(rows),
    auction.predates_outage && empty("An outage for this day was declared or changed after the draft. Redraft the bid, or edit it to match."),
    auction.predates_amendment && empty("A limit or an amendment for this day came after the draft. Redraft the bid, or edit it to match."),
    auction.open && auction.status !== "submitted" && approvers.length > 0 && empty(`${approvers[0]} has approved it. Somebody else must too.`),
    advice[auction.status] && empty(advice[auction.status]));
}

function revisionsPanel({ revisions, revision, against, newest, standing, open, go }) {
  const words = ({ status, by, approved_by: approvers }) =>
    status === "draft" && approvers.length ? `first approval by ${by}` : `${status} by ${approvers.join(" and ") || by}`;
  const radio = (name, label, chosen, choose) => (each) =>
    h("input", { type: "radio", name, "aria-label": `${label} version ${each.version}, ${words(each)}`, "data-key": `${chosen}`,
      checked: each.revision === chosen, onchange: () => choose(each.revision) });
  const usual = open ? newest : standing;
  const columns = [
    text("", (each) => [
      h("div", {}, `${each.version} · ${words(each)} `, each.is_cut_back && tag("cut back"), each.overruled && tag("check overruled", "warning")),
      note(clock(each.at), each.revision === standing && (open ? ", stands" : ", stood")),
    ]),
    number("Show", radio("shown", "Show", revision, (chosen) => go({ revision: chosen === usual ? null : chosen }))),
    number("Against", radio("against", "Compare with", against, (chosen) => go({ revision: revision === usual ? null : revision, against: chosen }))),
  ];
  return panel("Versions", null, table(columns, revisions.toReversed(), { none: "None yet.", key: (each) => each.revision }));
}
