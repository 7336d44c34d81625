// Every page, by its name in the address. One with a `section` is a tab of that page, and `offered` may hide it.

import * as accounts from "./accounts.js";
import * as alarms from "./alarms.js";
import * as audit from "./audit.js";
import * as bids from "./bids.js";
import * as close from "./close.js";
import * as fleet from "./fleet.js";
import * as history from "./history.js";
import * as limits from "./limits.js";
import * as overview from "./overview.js";
import * as plan from "./plan.js";
import * as plants from "./plants.js";
import * as position from "./position.js";
import * as replays from "./replays.js";
import * as settings from "./settings.js";
import * as statements from "./statements.js";
import * as trends from "./trends.js";
import * as week from "./week.js";

const PAGES = {
  fleet, overview, plan, week, bids, position, plants, limits, alarms, history, trends, statements, close, replays, audit,
  settings, accounts,
};

// Without any portfolio, there is only the fleet to add one to, its cases, and the accounts.
export const pagesFor = (context) =>
  Object.fromEntries(Object.entries(context.spec ? PAGES : { fleet, replays, accounts })
    .filter(([name, page]) => (!context.spec && name === "fleet") || (page.offered?.(context) ?? true)));
