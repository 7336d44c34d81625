// Each dialog acts on the revision that was on the page when it opened.

import { get, save, send } from "../api.js";
import { ask, commentField, explain, exportButton, field, select, tell, warning } from "../dialogs.js";
import { h } from "../dom.js";
import { cents, fixed, megawatts } from "../numbers.js";
import { clock, interval } from "../times.js";
import { button, note, number, pair, short, table, toolbar } from "../widgets.js";
import { priceUnit, volumeUnit } from "../words.js";
import { beyondRating } from "./bid-order.js";

const MOST_NAMED_BLOCKS = 3;

const amount = (name, label, value) =>
  h("input", { name, value, type: "number", step: "any", required: true, "aria-label": label });

export function editCurve({ url, spec, market, revision, products, limits }, product) {
  const row = ([price, mw]) => h("div", { class: "point" }, amount("price", "Price", price), amount("mw", "MW", mw),
    button("Remove", ({ target }) => target.parentNode.remove()));
  const points = h("div", { class: "points" }, product.points.map(row));
  const later = products.slice(products.indexOf(product));
  const range = limits.price_max == null ? "" : ` Prices run from ${limits.price_min} to ${limits.price_max} ${priceUnit(spec)}.`;
  const span = [limits.mw_min, limits.mw_max].map((mw) => megawatts(spec, mw)).join(" and ");
  const fields = [
    explain(`Volumes must not fall as the price rises, and lie between ${span} MW.${range}`),
    h("div", { class: "point" }, note(`Price, ${priceUnit(spec, market)}`), note("MW")),
    points,
    toolbar(button("Add a point", () => points.appendChild(row([])).firstChild.focus())),
    select("Use it for the products until", "count", later.map(({ end }, k) => [k + 1, clock(end)])),
    commentField(),
  ];
  ask(`Edit ${interval(product.start, product.end)}`, fields, "Save as a draft", ({ count, comment }, form) => {
    const volumes = form.getAll("mw");
    const curve = form.getAll("price").map((price, k) => [Number(price), Number(volumes[k])]).sort((a, b) => a[0] - b[0]);
    const curves = later.slice(0, Number(count)).map(({ start }) => ({ start, points: curve }));
    return send("POST", `${url}/edits`, { revision, curves, comment });
  });
}

export function showCurve({ spec, market, version }, { start, end, points, other_points: others }, otherName) {
  const curve = (name, rows) =>
    table([number(`${name}\n${priceUnit(spec, market)}`, ([price]) => cents(price)), number("MW", ([, mw]) => mw)], rows);
  ask(`Curve for ${interval(start, end)}`, pair(curve(`Version ${version}`, points), others && curve(otherName, others)));
}

// These two lose nothing, since every revision is kept and none is submitted by them: so they ask nothing.
function atOnce({ url, newest, go }, route, more) {
  const shown = () => (go({}), dispatchEvent(new Event("acted")));
  return send("POST", `${url}/${route}`, { revision: newest, ...more }).then(shown, tell("The bid is unchanged"));
}

export const redraft = (auction) => atOnce(auction, "redraft");
export const revert = (auction, to) => atOnce(auction, "reversion", { to });

export const isOfOneBlock = ({ of }) => of === "power" || of === "intake";

export function shortfallWords({ spec, shortfalls }) {
  const blocks = shortfalls.filter(isOfOneBlock);
  const named = blocks.slice(0, MOST_NAMED_BLOCKS).map(({ of, start, end, offered, possible }) => (of === "power"
    ? `${interval(start, end)} offers ${megawatts(spec, offered)} MW, and ${megawatts(spec, possible)} is possible.`
    : `${interval(start, end)} buys ${megawatts(spec, offered)} MW, and ${megawatts(spec, possible)} can be taken.`));
  const inAll = shortfalls.filter((each) => !isOfOneBlock(each)).map(({ of, offered, possible }) => (of === "water"
    ? `It would sell ${fixed(offered, 1)} MWh, and at most ${fixed(possible, 1)} can be made.`
    : `It would buy ${fixed(offered, 1)} MWh, and at most ${fixed(possible, 1)} can be taken.`));
  return [...named, blocks.length > named.length && `Further blocks with too much: ${blocks.length - named.length}.`, ...inAll].filter(Boolean).join(" ");
}

export function cutBackWords({ spec, cut_back: cuts }) {
  const lacks = { power: "power", water: "water or charge", intake: "power to pump or charge", storage: "room to store" };
  const causes = [...new Set(cuts.map(({ of }) => lacks[of]))].join(" and of ");
  return `The delivery check found a lack of ${causes}. Before the cut: ${shortfallWords({ spec, shortfalls: cuts })}`;
}

// A file is how a bid leaves, so one that fails the check is exported only after a warning.
export function exportBid(label, url, auction) {
  if (!auction.shortfalls.length) return exportButton(label, url);
  const fields = () => [
    warning(h("b", {}, `The plants cannot deliver version ${auction.version}. `), shortfallWords(auction)),
    explain("The file's name will say so. Redraft or edit the bid before you send it."),
  ];
  return button(label, () => ask("This bid fails the delivery check", fields(), "Export all the same", () => save(url)));
}

// Always against the optimiser's bid, whatever the page compares.
export async function approve({ url, spec, product, day, revision, version }) {
  const auction = await get(`${url}?revision=${revision}`).catch(tell("The bid cannot be read"));
  if (!auction) return;
  const { expected, other_expected: optimised, shortfalls, approved_by: approvers } = auction;
  const edited = auction.products.filter((each) => each.other_points).length;
  const figures = [[`Volume, ${volumeUnit(product)}`, "volume", 1], [`Revenue, ${spec.market.currency}`, "revenue", 2]];
  const columns = [
    short("At the expected prices", ([name]) => name),
    number("This bid", ([, key, places]) => fixed(expected[key], places)),
    edited > 0 && number("Optimiser's", ([, key, places]) => fixed(optimised[key], places)),
    edited > 0 && number("Difference", ([, key, places]) => fixed(expected[key] - optimised[key], places, "exceptZero")),
  ];
  const fields = [
    explain(spec.strategy.second_approver && !approvers.length
      ? `Version ${version} is submitted once somebody else has approved it too.`
      : `Version ${version} becomes the bid that stands at the gate.`),
    table(columns, figures),
    note(edited ? `${edited} of ${auction.products.length} products are edited. Revenue leaves out what the water would earn later.` : "It is the optimiser's own bid."),
    shortfalls.length > 0 && warning(
      h("p", {}, h("b", {}, "The plants cannot deliver it. "), shortfallWords({ spec, shortfalls })),
      h("label", { class: "check" }, h("input", { type: "checkbox", name: "accepted", required: true }), "Approve it all the same")),
    commentField(),
  ];
  ask(`Approve the ${product.title} bid for ${day}`, fields, "Approve", ({ comment, accepted }) =>
    send("POST", `${url}/approval`, { revision, comment, accept_shortfalls: Boolean(accepted) }));
}

export function enterTrades({ url, product, day, products, limits }) {
  const volumes = products.map(({ start, end, sold_mw: value }) =>
    field(interval(start, end), "mw", { type: "number", step: limits.tick_mw || "any", required: true, value }));
  const fields = [
    explain("The MW that the exchange confirmed, with purchases negative. They replace Forebay's own clearing. A column can be pasted."),
    h("div", { class: "volumes", onpaste: pasteColumn }, volumes),
    beyondRating(),
    commentField(),
  ];
  ask(`${product.heading} trades for ${day}`, fields, "Confirm", ({ comment, beyond_rating: beyond }, form) =>
    send("PUT", `${url}/trades`, { sold_mw: form.getAll("mw").map(Number), beyond_rating: Boolean(beyond), comment }));
}

// A cell that is not a plain number leaves its field empty, so that the form cannot be sent with it.
function pasteColumn(event) {
  const cells = event.clipboardData.getData("text").trimEnd().split(/\r?\n|\t/);
  if (cells.length < 2) return;
  event.preventDefault();
  const inputs = [...event.currentTarget.querySelectorAll("input")];
  const places = inputs.slice(inputs.indexOf(event.target));
  if (cells.length > places.length) return ask("Nothing was pasted", explain(`That is ${cells.length} values for ${places.length} products.`));
  places.forEach((input, k) => {
    input.value = (cells[k] ?? input.value).trim().replace("−", "-").replace(/,(?=\d{1,2}$)/, ".");
  });
}
