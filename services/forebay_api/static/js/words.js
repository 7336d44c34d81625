// The API's terms as the console says them.

import { HOUR_MS, clock, duration, ms } from "./times.js";
import { tag } from "./widgets.js";

const STATUSES = {
  waiting: "No draft yet",
  draft: "Draft",
  edited: "Newer draft not approved",
  submitted: "Submitted",
  closed: "Gate closed",
  missed: "Gate missed",
  cleared: "Cleared",
  confirmed: "Confirmed",
};

export const ORDER_STAGES = {
  unsent: "Not sent",
  sent: "Sent",
  accepted: "Accepted",
  refused: "Refused",
  withdrawn: "Withdrawn",
  cancelled: "Auction cancelled",
  awarded: "Awarded",
};
const ORDER_LEVELS = { unsent: "warning", sent: "warning", refused: "critical", cancelled: "warning" };

// A bid keeps its version through approval and sending, while each of those is a new revision in the API.
export const versionOf = ({ revisions }, revision) => revisions.find((each) => each.revision === revision)?.version;

export const LIMITS = {
  level_min_m: ["Lowest level", "m"],
  level_max_m: ["Highest level", "m"],
  flow_min_m3s: ["Least turbine flow", "m³/s"],
  flow_max_m3s: ["Most turbine flow", "m³/s"],
  spill_min_m3s: ["Least spill", "m³/s"],
  export_max_mw: ["Most export", "MW"],
  import_max_mw: ["Most import", "MW"],
};

export const productOf = (spec, market) => spec.products.find(({ name }) => name === market);
export const reservesOf = (spec) => spec.products.filter(({ sells }) => sells === "capacity");
export const volumeUnit = ({ sells }) => (sells === "energy" ? "MWh" : "MW × h");

export const priceUnit = (spec, market) =>
  `${spec.market.currency}/${productOf(spec, market)?.sells === "capacity" ? "MW/h" : "MWh"}`;

// Of the lines that these sums have, those that the portfolio can earn on, and any other with money in it.
export const linesOf = (spec, sums) =>
  Object.keys(spec.line_titles).filter((line) => spec.lines.includes(line) || sums.some((lines) => Number(lines[line] ?? 0)));

export function auctionStatus(auction, spec, now) {
  const { status } = auction;
  if (auction.order === "refused") return tag(ORDER_STAGES.refused, "critical");
  if (auction.predates_outage) return tag("Predates an outage", "warning");
  if (auction.predates_amendment) return tag("Predates a change", "warning");
  if (["draft", "edited"].includes(status) && auction.approved_by.length) return tag("Needs a second approval", "warning");
  if (auction.order && auction.must_be_sent && !["edited", "missed"].includes(status)) {
    return tag(auction.order === "sent" ? "Sent, no answer" : ORDER_STAGES[auction.order], ORDER_LEVELS[auction.order]);
  }
  const overdue = status === "waiting" && ms(now) > ms(auction.draft_at) + HOUR_MS / 4;
  const needsOperator = overdue || status === "edited" || (status === "draft" && !spec.strategy.auto_submit);
  return tag(STATUSES[status], status === "missed" ? "critical" : needsOperator ? "warning" : "");
}

export const gateWords = ({ gate }, now) =>
  ms(gate) > ms(now) ? `${clock(gate)}, in ${duration(ms(gate) - ms(now))}` : clock(gate);
