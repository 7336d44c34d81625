// The most urgent alarm, on every page.

import { h } from "./dom.js";
import { acknowledgeButton, severityTag } from "./pages/alarms.js";
import { soundButton } from "./sound.js";
import { clock, dayOf, moment } from "./times.js";
import { note, tag } from "./widgets.js";

const unacknowledged = (alarms) => alarms.filter((alarm) => !alarm.acknowledged_by);
const isCritical = (portfolio) => portfolio.unacknowledged_critical > 0 || portfolio.clock.phase === "failed";
// A cause for each alarm, so that one more sounds at once.
const counted = (name, severity, length) => Array.from({ length }, (_, k) => ({ id: `${severity} ${k} in ${name}`, severity }));

// What the sound is for: this portfolio's alarms, those of the others, a stopped run, and a server that does not answer.
export const causesOfSound = (context, isStale) => [
  ...unacknowledged(context?.state?.alarms ?? []),
  ...(context?.portfolios ?? []).flatMap((each) => [
    ...(each.name === context.spec.name ? [] : [
      ...counted(each.name, "critical", each.unacknowledged_critical),
      ...counted(each.name, "warning", each.unacknowledged_alarms - each.unacknowledged_critical),
    ]),
    each.clock.phase === "failed" && { id: `${each.name} is stopped`, severity: "critical" },
  ]),
  isStale && { id: "no contact", severity: "critical" },
].filter(Boolean);

export function alarmLine(context) {
  const { spec, state, portfolios, roles, link, today } = context;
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
      h("span", { class: "message", title: `${first.message}. ${first.advice}` }, `${(dayOf(first.raised_at) === today ? clock : moment)(first.raised_at)} · ${first.message}`),
      acknowledgeButton(context, first),
      others.length > 0 && toAlarms(`${others.length} more${unseenOthers ? `, ${unseenOthers} new` : ""}`),
    ] : note(state.shelved_alarms ? "No other alarms" : "No active alarms"),
    state.shelved_alarms > 0 && toAlarms(`${state.shelved_alarms} shelved`),
    state.services.some((service) => !service.ok) && tag("A service is down", "critical"),
    elsewhere.length > 0 && elsewhereLink(link, elsewhere),
    h("span", { class: "modes" }, modes.filter(Boolean).map((mode) => tag(mode))),
    soundButton());
}

// One link, which leaves room for this portfolio's own alarm.
function elsewhereLink(link, portfolios) {
  const [{ name }, ...more] = portfolios;
  const [words, severity] = portfolios.some(isCritical) ? ["Critical", "critical"] : ["Warning", "warning"];
  return more.length
    ? h("a", { href: link({ page: "fleet" }) }, tag(`Alarms in ${portfolios.length} other portfolios`, severity))
    : h("a", { href: link({ page: "alarms", portfolio: name }) }, tag(`${words} in ${name}`, severity));
}
