// The system operator's activation orders, and the dialogs in which a dispatcher enters those that come by telephone.

import { get, path, send } from "./api.js";
import { ask, commentField, explain, field, select } from "./dialogs.js";
import { h } from "./dom.js";
import { fixed, sum } from "./numbers.js";
import { STEP_MS, clock, forInput, interval, ms } from "./times.js";
import { folded, note, number, panel, right, short, table, tag, text } from "./widgets.js";
import { productOf } from "./words.js";

const HALF_RAMP_MS = 300000;

const orderedProducts = (spec) => spec.products.filter((product) => product.is_ordered);
const urlOf = (spec, order) => path`/portfolios/${spec.name}/activations` + (order ? `/${encodeURIComponent(order.id)}` : "");

export const loadActivations = ({ spec }) => (orderedProducts(spec).length ? get(urlOf(spec)) : null);

export function activationsPanel(context, orders) {
  if (!orders) return null;
  const { spec, state } = context;
  const [action, now] = [context.as("dispatcher"), ms(state.clock.now)];
  const isOver = (order) => ms(order.end) + HALF_RAMP_MS <= now;
  const columns = [
    short("Reserve", (order) => productOf(spec, order.market).heading),
    number("MW", (order) => fixed(order.mw, 1)),
    short("Time", (order) => interval(order.start, order.end)),
    short("State", (order) => stateOf(order, now)),
    text("Source", sourceOf),
    text("Answer", answerOf),
    number("", (order) => order.mw > 0 && [
      action("Change", () => enter(context, order)),
      action("Withdraw", () => withdraw(context, order)),
    ]),
  ];
  const list = (rows) => table(columns, rows, { none: "No order is in force.", key: (order) => order.id });
  const earlier = orders.filter(isOver);
  return panel("Activations", right(action("Enter an activation", () => enter(context, null))),
    list(orders.filter((order) => !isOver(order))),
    orderedProducts(spec).map((product) => partsNow(state, product)),
    earlier.length > 0 && folded(`${earlier.length} earlier, in the last 24 hours`, list(earlier)));
}

function stateOf({ mw, start, end, gives_way: givesWay }, now) {
  if (!mw) return "Withdrawn";
  if (givesWay) return "Replaced by a document";
  if (now < ms(start) - HALF_RAMP_MS) return `Ramps from ${clock(ms(start) - HALF_RAMP_MS)}`;
  return now < ms(end) + HALF_RAMP_MS ? tag("Now", "warning") : "Ended";
}

const sourceOf = ({ type, by, has_document: hasDocument }) =>
  `${type === "direct" ? "Direct" : "Scheduled"}, ${hasDocument ? `by document${by ? `, changed by ${by}` : ""}` : `entered by ${by}`}`;

function answerOf({ mw, available, reason, has_document: hasDocument, answer_sent: isSent }) {
  if (available === null || !mw) return note(mw ? "Not checked yet" : "");
  return [available ? "Available" : [tag("Unavailable", "critical"), ` ${reason}`], hasDocument && note(isSent ? " (sent)" : " (not sent yet)")];
}

// The assets share an order in proportion to the reserve that each is to hold.
function partsNow({ setpoint, clock: { now } }, product) {
  const course = setpoint?.activation_mw[product.name];
  const place = course && (ms(now) - ms(setpoint.time)) / STEP_MS * (course.length - 1);
  if (!course || place < 0 || place >= course.length - 1) return null;
  const minute = Math.floor(place);
  const held = Object.entries({ ...setpoint.plants, ...setpoint.batteries })
    .map(([name, order]) => [name, order.reserve_mw[product.name] ?? 0]).filter(([, mw]) => mw > 0);
  const heldMw = sum(held.map(([, mw]) => mw));
  const givenMw = Math.min(course[minute] + (place - minute) * (course[minute + 1] - course[minute]), heldMw);
  return givenMw > 0 && h("p", { role: "status" }, `${product.heading} now ${fixed(givenMw, 1)} MW, beyond the set-points: `,
    held.map(([name, mw]) => `${name} ${fixed(givenMw * mw / heldMw, 1)}`).join(", "));
}

function enter({ spec }, order) {
  const time = (label, name) => field(label, name, { type: "datetime-local", value: order && forInput(order[name]) });
  const fields = [
    explain("The assets ramp over ten minutes, from five minutes before the start, or at once if that has passed. Nothing is sent to the operator."),
    !order && select("Reserve", "market", orderedProducts(spec).map(({ name, heading }) => [name, heading])),
    field("MW", "mw", { type: "number", min: 0.1, step: "any", required: true, value: order?.mw }),
    time(`From (${spec.timezone}${order ? "" : "; empty for as soon as possible"})`, "start"),
    time(order ? "Until" : "Until (empty for the rules' own end)", "end"),
    commentField(),
  ];
  // A time that is left as it was is not sent, since the repeated hour of autumn has each local time twice.
  const given = (form, name) => (form[name] && !(order && form[name] === forInput(order[name])) ? form[name] : null);
  ask(order ? "Change the activation" : "Enter an activation", fields, order ? "Change" : "Activate", (form) =>
    send(order ? "PUT" : "POST", urlOf(spec, order), { ...form, mw: Number(form.mw), start: given(form, "start"), end: given(form, "end") }));
}

function withdraw({ spec }, order) {
  const words = "It then counts as never given, and what it has delivered is imbalance. To stop it early, change its end instead.";
  ask("Withdraw the activation", explain(words), "Withdraw", () => send("DELETE", urlOf(spec, order)));
}
