// Follows the address, asks the server again and again, and shows the page. A page is a function of what it loads.

import { Refusal, get, getOnce, openSession, path } from "./api.js";
import { hideReadout } from "./chart.js";
import { show } from "./dom.js";
import { frame, lostContact } from "./frame.js";
import * as alarms from "./pages/alarms.js";
import * as audit from "./pages/audit.js";
import * as bids from "./pages/bids.js";
import * as history from "./pages/history.js";
import * as overview from "./pages/overview.js";
import * as plan from "./pages/plan.js";
import * as plants from "./pages/plants.js";
import * as replays from "./pages/replays.js";
import * as statements from "./pages/statements.js";
import { dayOf, useZone } from "./times.js";
import { button, empty } from "./widgets.js";

const PAGES = { overview, plan, bids, plants, alarms, history, statements, replays, audit };
const REFRESH_MS = 1500;
const STALE_MS = 8000;

const [header, main] = [document.querySelector("header"), document.querySelector("main")];
let [turn, timer, shown, seenAt, trouble, session] = [0, null, null, Date.now(), null, null];

async function load(query) {
  session ??= await openSession();
  const portfolios = await get(path`/portfolios`);
  if (!portfolios.length) throw new Error("There is no portfolio that you may see");
  const { name, run, roles } = portfolios.find((each) => each.name === query.portfolio) ?? portfolios[0];
  const [spec, state] = await Promise.all([getOnce(path`/portfolios/${name}`, run), get(path`/portfolios/${name}/state`)]);
  useZone(spec.timezone);
  const link = (target) => `#${new URLSearchParams({ portfolio: name, ...target })}`;
  const go = (changes) => location.assign(link({ ...query, ...changes }));
  // `as("trader")` makes buttons that only a trader of this portfolio gets.
  const as = (...needed) => (label, act, attributes) => needed.some((role) => roles.includes(role)) && button(label, act, attributes);
  const action = as("trader", "dispatcher");
  return { session, portfolios, roles, spec, state, query, link, go, as, action, today: dayOf(state.clock.now) };
}

async function refresh() {
  const mine = ++turn;
  clearTimeout(timer);
  try {
    const query = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
    const page = Object.hasOwn(PAGES, query.page) ? query.page : "overview";
    const context = await load(query);
    const content = context.state.clock.phase !== "starting" && (await PAGES[page].view(context).catch(refused));
    if (mine !== turn) return;
    const place = `${PAGES[page].title} · ${context.spec.name}`;
    if (place !== shown?.place) main.replaceChildren();
    show(main, content);
    [shown, seenAt, trouble] = [{ context, page, place }, Date.now(), null];
  } catch (error) {
    trouble = error;
  }
  if (mine === turn) timer = setTimeout(refresh, REFRESH_MS);
  showFrame();
}

function refused(error) {
  if (error instanceof Refusal) return empty(error.message);
  throw error;
}

// On a timer of its own, so that the page is marked also while a request hangs.
function showFrame() {
  const silentMs = Date.now() - seenAt;
  const stale = silentMs > STALE_MS;
  show(header, shown && frame(shown.context, PAGES, shown.page), stale && lostContact(silentMs, trouble));
  main.classList.toggle("stale", stale || ["failed", "catching up"].includes(shown?.context.state.clock.phase));
  const unseen = shown?.context.state.alarms.filter((alarm) => !alarm.acknowledged_by).length;
  document.title = `${stale ? "STALE · " : unseen ? `(${unseen}) ` : ""}${shown?.place ?? "Forebay"}`;
}

addEventListener("hashchange", () => (hideReadout(), refresh()));
addEventListener("acted", refresh);
document.addEventListener("visibilitychange", refresh);
setInterval(showFrame, 1000);
refresh();
