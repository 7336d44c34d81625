// The pieces that pages are made of.

import { h } from "./dom.js";

export const tag = (text, level = "") => h("span", { class: `tag ${level}` }, text);
export const note = (...text) => h("span", { class: "note" }, text);
export const button = (text, onclick, attributes) => h("button", { type: "button", onclick, ...attributes }, text);
export const right = (...children) => h("span", { class: "toolbar push" }, children);
export const toolbar = (...children) => h("div", { class: "toolbar" }, children);
export const pair = (...panels) => h("div", { class: "pair" }, panels);
export const column = (...panels) => h("div", { class: "column" }, panels);
export const withRail = (main, rail) => h("div", { class: "with-rail" }, column(main), column(rail));
export const empty = (text) => h("p", { class: "empty" }, text);

export const panel = (title, extras, ...body) =>
  h("section", { class: "panel", "aria-label": title },
    h("div", { class: "heading" }, h("h2", {}, title), extras), body);

export const tile = (label, figure, unit, detail, level = "") =>
  h("div", { class: `tile ${level}`, role: "group", "aria-label": label },
    h("div", { class: "note" }, label), h("div", {}, h("b", {}, figure), ` ${unit}`), h("div", { class: "note" }, detail));

export const text = (title, cell) => ({ title, cell, kind: "text" });
export const short = (title, cell) => ({ title, cell, kind: "fixed" });
export const number = (title, cell) => ({ title, cell, kind: "number" });

// A column that is false is left out. With `key`, a row's controls stay those of that row.
export function table(columns, rows, { none = "", key, total } = {}) {
  if (!rows.length) return empty(none);
  const shown = columns.filter(Boolean);
  const line = (row, attributes) =>
    h("tr", attributes, shown.map(({ title, cell, kind }) => h("td", { class: kind, "data-title": title }, cell(row))));
  const titles = shown.map(({ title, kind }) => h("th", { class: kind, scope: "col" }, title));
  // On a phone, a wide table with prose in it shows each row as a block. One of figures scrolls.
  const stacks = shown.length > 3 && shown.some(({ kind }) => kind === "text");
  return h("div", { class: "scroll" },
    h("table", { class: stacks && "stacks" },
      shown.some(({ title }) => title) && h("thead", {}, h("tr", {}, titles)),
      h("tbody", {}, rows.map((row) => line(row, { "data-key": key?.(row) })), total && line(total, { class: "total" }))));
}

export const choices = (options, chosen, choose) =>
  Object.entries(options).map(([value, label]) =>
    button(label, () => choose(value), { "aria-pressed": String(value === chosen) }));

export const searchField = (label, value, choose) =>
  h("input", { type: "search", placeholder: label, "aria-label": label, value, oninput: ({ target }) => choose(target.value || null) });

export const facts = (rows) => table([text("", (row) => row[0]), number("", (row) => row[1])], rows.filter(Boolean));

export function changeLines(changes, mostUnfolded = 5) {
  const lines = changes.map(({ name, before, after }) => h("div", {}, note(`${name}: `), before != null && `${before} → `, after ?? "none"));
  return lines.length > mostUnfolded ? folded(`${lines.length} values`, lines) : lines;
}

export const folded = (summary, ...children) => h("details", {}, h("summary", {}, summary), children);

export const dayPicker = (label, value, choose) =>
  h("label", {}, `${label} `,
    h("input", { type: "date", value, onchange: ({ target }) => target.value >= "1971" && choose(target.value) }));
