// The API's terms as the console says them.

import { HOUR_MS, clock, duration, ms } from "./times.js";
import { tag } from "./widgets.js";

export const MARKETS = { energy: "Energy", fcr: "FCR" };
export const LINES = { energy: "Energy", fcr: "FCR", imbalance: "Imbalance", start: "Unit starts" };

const STATUSES = {
  waiting: "No draft yet",
  draft: "Draft",
  edited: "Edit not approved",
  submitted: "Submitted",
  closed: "Gate closed",
  missed: "Gate missed",
  cleared: "Cleared",
  confirmed: "Confirmed",
};

export const priceUnit = (spec, market = "energy") => `${spec.market.currency}/${market === "fcr" ? "MW/h" : "MWh"}`;

export const linesOf = (spec) =>
  Object.keys(LINES).filter((line) =>
    line === "fcr" ? spec.markets.includes(line) : line !== "start" || spec.plants.some((plant) => plant.units));

export function auctionStatus(auction, spec, now) {
  const { status } = auction;
  if (auction.predates_outage) return tag("Predates an outage", "warning");
  const overdue = status === "waiting" && ms(now) > ms(auction.draft_at) + HOUR_MS / 4;
  const needsOperator = overdue || status === "edited" || (status === "draft" && !spec.strategy.auto_submit);
  return tag(STATUSES[status], status === "missed" ? "critical" : needsOperator ? "warning" : "");
}

export const gateWords = ({ gate }, now) =>
  ms(gate) > ms(now) ? `${clock(gate)}, in ${duration(ms(gate) - ms(now))}` : clock(gate);
