// A bid's life outside Forebay: sending it, withdrawing it, and its award.

import { send } from "../api.js";
import { ask, checkbox, commentField, explain, warning } from "../dialogs.js";
import { h } from "../dom.js";
import { cents, fixed } from "../numbers.js";
import { moment } from "../times.js";
import { sendTable, tableFields } from "../uploads.js";
import { empty, facts, note, panel, table, tag, text } from "../widgets.js";
import { ORDER_STAGES, priceUnit, versionOf, volumeUnit } from "../words.js";

export const beyondRating = () => checkbox("Accept volumes beyond the assets' rating", "beyond_rating");

export function orderPanel(auction) {
  const { link, order_steps: steps } = auction;
  const column = text("", ({ at, stage, by, version, detail }) => [
    h("div", {}, tag(ORDER_STAGES[stage], stage === "refused" ? "critical" : ""), version != null && ` version ${version}`),
    note([moment(at), by, detail].filter(Boolean).join(" · ")),
  ]);
  const words = advice(auction);
  return panel("Order", link && note(`through ${link}`), words && empty(words), steps.length > 0 && table([column], steps.toReversed()));
}

function advice({ order, status, link, sends, must_be_sent: mustBeSent, standing, open, order_steps: steps, awaits_award: awaitsAward }) {
  if (awaitsAward) return `The position is Forebay's estimate, until ${link} gives its award.`;
  if (order === "unsent" && status === "missed") return "The submitted bid did not reach the market, so it sells nothing. If it was sent by hand, mark it as sent.";
  if (order === "unsent" && !open) return "The newest submitted version was not sent, so an earlier one stood.";
  if (order === "unsent" && (!sends || steps.some(({ by }) => by !== link))) return "Send the submitted bid by hand, and mark it as sent. Until then it does not count.";
  if (order === "unsent") return "The gateway has not yet sent the submitted bid.";
  if (order === "refused" && open) return "Change the bid, or send it by hand and mark it as sent.";
  if (order) return null;
  if (!mustBeSent) return "Nothing is sent. The result is Forebay's own clearing, unless you enter or import the award.";
  return standing == null ? "Only a submitted bid is sent." : "The bid offers nothing, so no order is needed.";
}

export function withdraw({ url, product, day, newest, spec, sends }) {
  const second = spec.strategy.second_approver ? " Somebody else must approve that." : "";
  const then = sends ? "The gateway then cancels the order." : "Cancel any order that was sent by hand, and mark this as sent.";
  const fields = [explain(`A bid of nothing is submitted in its place.${second} ${then}`), commentField()];
  ask(`Withdraw the ${product.title} bid for ${day}`, fields, "Withdraw", ({ comment }) =>
    send("POST", `${url}/withdrawal`, { revision: newest, comment }));
}

// The version on the page, if it was submitted: it is the one that was exported.
export function markSent(auction) {
  const { url, product, day, revision, standing, revisions, sends } = auction;
  const sent = revisions.some((each) => each.revision === revision && each.status === "submitted") ? revision : standing;
  const fields = [
    explain(`Confirm that the market has accepted version ${versionOf(auction, sent)}, which you sent by hand.`),
    sends && warning("The gateway will send nothing more for this auction. Make sure that no order of its own stands beside yours."),
    commentField(),
  ];
  ask(`Mark the ${product.title} bid for ${day} as sent`, fields, "Mark as sent", ({ comment }) =>
    send("POST", `${url}/sending`, { revision: sent, comment }));
}

export function importAward({ url, spec, market, product, day }) {
  const fields = [
    explain(`A table of start, end, mw and price (${priceUnit(spec, market)}), with sales positive or a column for the side. It replaces the whole result.`),
    tableFields(spec),
    beyondRating(),
    commentField(),
  ];
  const check = async (form) => {
    const { sold, bought, money, steps_without_a_row: missing, notes } = await sendTable(`${url}/award-files`, { ...form, preview: true });
    const volume = (value) => `${fixed(value, 3)} ${volumeUnit(product)}`;
    return [
      facts([["Sold", volume(sold)], ["Bought", volume(bought)], ["Money", `${cents(money)} ${spec.market.currency}`], ["Quarter-hours without a row", missing]]),
      ...notes.map((words) => warning(`In the file, ${words}.`)),
    ];
  };
  ask(`${product.heading} award for ${day}`, fields, "Book it", (form) => sendTable(`${url}/award-files`, form), { check });
}
