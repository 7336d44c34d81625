// Follows the address, asks the server again and again, and shows the page. A page is a function of what it loads.

import { causesOfSound } from "./alarm-line.js";
import { LoggedOut, Refusal, forget, get, getOnce, openSession, path } from "./api.js";
import { hideReadout } from "./chart.js";
import { show } from "./dom.js";
import { frame, loginEnded, lostContact, tabs } from "./frame.js";
import { pagesFor } from "./pages/index.js";
import { sound } from "./sound.js";
import { dayOf, useZone } from "./times.js";
import { button, empty } from "./widgets.js";

const REFRESH_MS = 1500;
const STALE_MS = 8000;
// More portfolios than this are a fleet: it is the first page, and the list is asked for less often.
const FEW_PORTFOLIOS = 10;
const FLEET_REFRESH_MS = 10000;

const [header, main] = [document.querySelector("header"), document.querySelector("main")];
let [turn, timer, shown, seenAt, trouble, session] = [0, null, null, Date.now(), null, null];

let [place, wasIn] = [null, false];

const isFleet = (context) => context?.portfolios.length > FEW_PORTFOLIOS;

async function load(query) {
  session ??= await openSession();
  const portfolios = await getOnce(path`/portfolios`, isFleet(shown?.context) ? Math.floor(Date.now() / FLEET_REFRESH_MS) : turn);
  const chosen = portfolios.find((each) => each.name === query.portfolio) ?? portfolios[0];
  const link = (target) =>
    `#${new URLSearchParams(Object.entries({ portfolio: chosen?.name, ...target }).filter(([, value]) => value != null))}`;
  const go = (changes) => location.assign(link({ ...query, ...changes }));
  const administers = session.grants.some(({ role, portfolio }) => role === "administrator" && portfolio == null);
  const context = { session, administers, portfolios, query, link, go };
  if (!chosen) return context;
  const { name, run, roles } = chosen;
  const state = await get(path`/portfolios/${name}/state`);
  const spec = await getOnce(path`/portfolios/${name}`, `${run} ${state.setpoint?.time}`);
  useZone(spec.timezone, state.clock.now);
  // `as("trader")` makes buttons that only a trader of this portfolio gets.
  const as = (...needed) => (label, act, attributes) => needed.some((role) => roles.includes(role)) && button(label, act, attributes);
  return { ...context, roles, spec, state, as, action: as("trader", "dispatcher"), today: dayOf(state.clock.now) };
}

async function refresh() {
  const mine = ++turn;
  clearTimeout(timer);
  try {
    const query = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
    const context = await load(query);
    const pages = pagesFor(context);
    const page = Object.hasOwn(pages, query.page) ? query.page : context.spec && !isFleet(context) ? "overview" : "fleet";
    const ready = page === "fleet" || context.state?.clock.phase !== "starting";
    if (mine !== turn) return;
    // Before the page loads, so that one which is slow or fails holds back no alarm.
    [shown, wasIn] = [{ context, pages, page }, true];
    const [content, failure] = await contentOf(ready && pages[page], context);
    if (mine !== turn) return;
    const arrival = `${pages[page].title} · ${context.spec?.name ?? "Forebay"}`;
    if (arrival !== place) main.replaceChildren();
    place = arrival;
    if (failure) throw failure;
    show(main, tabs(context, pages, page), content);
    [seenAt, trouble] = [Date.now(), null];
  } catch (error) {
    trouble = error;
    if (error instanceof LoggedOut) leave();
  }
  if (mine === turn) timer = setTimeout(refresh, REFRESH_MS);
  showFrame();
}

async function contentOf(page, context) {
  try {
    return [page && (await page.view(context)), null];
  } catch (error) {
    return error instanceof Refusal ? [empty(error.message), null] : [null, error];
  }
}

// A console that someone relies on must not turn into a silent login form, so it stays, empty, and sounds.
function leave() {
  if (!wasIn) return location.assign(`/login${location.hash}`);
  [shown, place, session] = [null, null, null];
  main.replaceChildren();
}

// On a timer of its own, so that the page is marked also while a request hangs.
function showFrame() {
  const silentMs = Date.now() - seenAt;
  const isOut = wasIn && trouble instanceof LoggedOut;
  const stale = isOut || silentMs > STALE_MS;
  const state = shown?.context.state;
  sound(causesOfSound(shown?.context, stale));
  show(header, shown && frame(shown.context, shown.pages, shown.page), isOut ? loginEnded() : stale && lostContact(silentMs, trouble));
  main.classList.toggle("stale", stale || (shown?.page !== "fleet" && ["failed", "catching up"].includes(state?.clock.phase)));
  const unseen = state?.alarms.filter((alarm) => !alarm.acknowledged_by).length;
  document.title = `${stale ? "STALE · " : unseen ? `(${unseen}) ` : ""}${place ?? "Forebay"}`;
}

addEventListener("hashchange", () => (hideReadout(), refresh()));
addEventListener("acted", () => (forget(), refresh()));
addEventListener("loaded", refresh);
document.addEventListener("visibilitychange", refresh);
setInterval(showFrame, 1000);
refresh();
