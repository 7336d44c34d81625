// Each dialog acts on the revision that was on the page when it opened.

import { send } from "../api.js";
import { ask, commentField, explain, field, select } from "../dialogs.js";
import { h } from "../dom.js";
import { cents, megawatts } from "../numbers.js";
import { clock, interval } from "../times.js";
import { button, note, number, table, toolbar } from "../widgets.js";
import { MARKETS, priceUnit } from "../words.js";

const amount = (name, label, value) =>
  h("input", { name, value, type: "number", step: "any", required: true, "aria-label": label });

export function editCurve({ url, spec, market, revision, products, limits }, product) {
  const row = ([price, mw]) => h("div", { class: "point" }, amount("price", "Price", price), amount("mw", "MW", mw),
    button("Remove", ({ target }) => target.parentNode.remove()));
  const points = h("div", { class: "points" }, product.points.map(row));
  const later = products.slice(products.indexOf(product));
  const range = market === "fcr" ? "" : ` Prices run from ${limits.price_min} to ${limits.price_max} ${priceUnit(spec)}.`;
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

export function showCurve({ spec, market }, { start, end, points }) {
  const columns = [number(priceUnit(spec, market), ([price]) => cents(price)), number("MW", ([, mw]) => mw)];
  ask(`Curve for ${interval(start, end)}`, table(columns, points));
}

export function approve({ url, market, day, revision }) {
  const fields = [explain(`Revision ${revision} becomes the bid that stands at the gate.`), commentField()];
  ask(`Approve the ${MARKETS[market]} bid for ${day}`, fields, "Approve", ({ comment }) =>
    send("POST", `${url}/approval`, { revision, comment }));
}

export function enterTrades({ url, market, day, products }) {
  const volumes = products.map(({ start, end, sold_mw: value }) =>
    field(interval(start, end), "mw", { type: "number", step: "any", required: true, value }));
  const fields = [
    explain("The MW that the exchange confirmed, with purchases negative. They replace Forebay's own clearing. A column can be pasted."),
    h("div", { class: "volumes", onpaste: pasteColumn }, volumes),
    commentField(),
  ];
  ask(`${MARKETS[market]} trades for ${day}`, fields, "Confirm", ({ comment }, form) =>
    send("PUT", `${url}/trades`, { sold_mw: form.getAll("mw").map(Number), comment }));
}

// A cell that is not a plain number leaves its field empty, so that the form cannot be sent with it.
function pasteColumn(event) {
  const cells = event.clipboardData.getData("text").trimEnd().split(/\r?\n|\t/);
  if (cells.length < 2) return;
  event.preventDefault();
  const inputs = [...event.currentTarget.querySelectorAll("input")];
  inputs.slice(inputs.indexOf(event.target)).forEach((input, k) => {
    input.value = (cells[k] ?? input.value).trim().replace("−", "-").replace(/,(?=\d{1,2}$)/, ".");
  });
}
