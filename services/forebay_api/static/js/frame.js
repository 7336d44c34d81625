// What stays on every page: the bar, the most urgent alarm, and whether the data can be trusted.

import { alarmLine } from "./alarm-line.js";
import { send } from "./api.js";
import { h } from "./dom.js";
import { soundButton } from "./sound.js";
import { clock, date, duration, zone } from "./times.js";
import { button } from "./widgets.js";

const PHASES = {
  starting: ["", "Starting: the services are working up to the present."],
  "catching up": ["warning", "Catching up after a stop. What is shown is not the present yet."],
  ended: ["", "The run has ended."],
  failed: ["critical", "The run is stopped, and no new set-points go out."],
};

export const frame = (context, pages, current) =>
  [bar(context, pages, current), context.spec && [alarmLine(context), banner(context)]];

const sectionOf = (pages, name) => (Object.hasOwn(pages, pages[name].section) ? pages[name].section : name);

// The pages of the current section, if it has several.
export function tabs({ link }, pages, current) {
  const names = Object.keys(pages).filter((name) => sectionOf(pages, name) === sectionOf(pages, current));
  return names.length > 1 && h("div", { class: "tabs" }, names.map((name) =>
    h("a", { href: link({ page: name }), "aria-current": name === current && "page" }, pages[name].tab ?? pages[name].title)));
}

export const lostContact = (lastSeenMs, error) =>
  h("div", { class: "banner critical", role: "alert" },
    `STALE: no fresh data for ${lastSeenMs < 60000 ? `${Math.round(lastSeenMs / 1000)} s` : duration(lastSeenMs)}. `,
    `What is shown may be wrong. (${error?.message ?? "The server does not answer"})`);

export const loginEnded = () =>
  h("div", { class: "banner critical", role: "alert" },
    "Your login has ended, so no alarm is shown here. ", h("a", { href: `/login${location.hash}` }, "Log in again"), " ", soundButton());

function bar({ spec, state, portfolios, session, link }, pages, current) {
  const now = state?.clock.now;
  const logOut = () => send("POST", "/logout").then(() => location.assign("/login"));
  const sections = Object.keys(pages).filter((name) => sectionOf(pages, name) === name);
  return h("div", { class: "bar" },
    h("h1", {}, "Forebay"),
    portfolios.length > 1 ? chooser(portfolios, spec.name, link, current) : h("span", { class: "name" }, spec?.name),
    h("nav", {}, sections.map((name) =>
      h("a", { href: link({ page: name }), "aria-current": name === sectionOf(pages, current) && "page" }, pages[name].title))),
    now && h("time", { datetime: now }, h("span", { class: "wide" }, `${date(now)} `), h("b", {}, clock(now)), ` ${zone(now)}`),
    button(["Log out", h("span", { class: "wide" }, ` ${session.name}`)], logOut));
}

function chooser(portfolios, chosen, link, page) {
  const onchange = ({ target }) => location.assign(link({ page, portfolio: target.value }));
  return h("select", { "aria-label": "Portfolio", "data-key": chosen, onchange },
    portfolios.map(({ name }) => h("option", { value: name, selected: name === chosen }, name)));
}

function banner({ state }) {
  const { phase, detail } = state.clock;
  const [level, words] = PHASES[phase] ?? ["", ""];
  return Boolean(words || detail) && h("div", { class: `banner ${level}` }, `${words} ${detail}`);
}
