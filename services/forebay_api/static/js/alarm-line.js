// The most urgent alarm, on every page.

import { h } from "./dom.js";
import { acknowledgeButton, severityTag } from "./pages/alarms.js";
import { soundButton } from "./sound.js";
import { moment } from "./times.js";
import { note, tag } from "./widgets.js";

const unacknowledged = (alarms) => alarms.filter((alarm) => !alarm.acknowledged_by);

// What the sound is for: this portfolio's alarms, those of the others, a stopped run, and a server that does not answer.
export const causesOfSound = (context, isStale) => [
  ...unacknowledged(context?.state?.alarms ?? []),
  ...(context?.portfolios ?? []).flatMap(({ name, clock, unacknowledged_alarms: count }) => [
    count > 0 && name !== context.spec.name && { id: `alarms in ${name}`, severity: "warning" },
    clock.phase === "failed" && { id: `${name} is stopped`, severity: "critical" },
  ]),
  isStale && { id: "no contact", severity: "critical" },
].filter(Boolean);

export function alarmLine(context) {
  const { spec, state, portfolios, roles, link } = context;
  const [first, ...others] = state.alarms;
  const [unseen] = unacknowledged(state.alarms);
  const unseenOthers = unacknowledged(others).length;
  const elsewhere = portfolios.filter((other) =>
    other.name !== spec.name && (other.unacknowledged_alarms || other.clock.phase === "failed"));
  const modes = [
    roles.length === 1 && "View only",
    spec.synthetic && "Synthetic data",
    spec.simulated && "Simulated plants",
    spec.advisory.length > 0 && `${spec.advisory.length} advisory`,
    state.clock.training && `Training ×${state.clock.speed}`,
  ];
  const toAlarms = (words) => h("a", { href: link({ page: "alarms" }) }, words);
  return h("div", { class: `alarm-line ${unseen?.severity ?? ""}`, role: "status" },
    first ? [
      severityTag(first),
      h("span", { class: "message", title: `${first.message}. ${first.advice}` }, `${moment(first.raised_at)} · ${first.message}`),
      acknowledgeButton(context, first),
      others.length > 0 && toAlarms(`${others.length} more${unseenOthers ? `, ${unseenOthers} new` : ""}`),
    ] : note(state.shelved_alarms ? "No other alarms" : "No active alarms"),
    state.shelved_alarms > 0 && toAlarms(`${state.shelved_alarms} shelved`),
    state.services.some((service) => !service.ok) && tag("A service is down", "critical"),
    elsewhere.slice(0, 3).map(({ name }) =>
      h("a", { href: link({ page: "alarms", portfolio: name }) }, tag(`Alarm in ${name}`, "warning"))),
    h("span", { class: "modes" }, modes.filter(Boolean).map((mode) => tag(mode))),
    soundButton());
}
