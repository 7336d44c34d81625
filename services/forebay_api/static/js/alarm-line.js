// The most urgent alarm, on every page.

import { h } from "./dom.js";
import { acknowledgeButton, severityTag } from "./pages/alarms.js";
import { soundButton } from "./sound.js";
import { clock, dayOf, moment } from "./times.js";
import { note, tag } from "./widgets.js";

const unacknowledged = (alarms) => alarms.filter((alarm) => !alarm.acknowledged_by);
// An alarm that has returned is shown until it is acknowledged, but makes no sound.
const sounding = (alarms) => unacknowledged(alarms).filter((alarm) => !alarm.returned);
const soundingCritical = (portfolio) => portfolio.unacknowledged_critical - portfolio.returned_alarms;
const isCritical = (portfolio) => soundingCritical(portfolio) > 0 || portfolio.clock.phase === "failed";
// A cause for each alarm, so that one more sounds at once.
const counted = (name, severity, length) => Array.from({ length }, (_, k) => ({ id: `${severity} ${k} in ${name}`, severity }));

// What the sound is for: this portfolio's alarms, those of the others, a stopped run, and a server that does not answer.
export const causesOfSound = (context, isStale) => [
  ...sounding(context?.state?.alarms ?? []),
  ...(context?.portfolios ?? []).flatMap((each) => [
    ...(each.name === context.spec.name ? [] : [
      ...counted(each.name, "critical", soundingCritical(each)),
      ...counted(each.name, "warning", each.unacknowledged_alarms - each.unacknowledged_critical),
    ]),
    each.clock.phase === "failed" && { id: `${each.name} is stopped`, severity: "critical" },
  ]),
  isStale && { id: "no contact", severity: "critical" },
].filter(Boolean);

export function alarmLine(context) {
  const { spec, state, portfolios, roles, link, today } = context;
  const [first, ...others] = state.alarms;
  const [unseen] = sounding(state.alarms);
  const colour = unseen?.severity ?? (state.alarms.some((alarm) => alarm.returned) ? "returned" : "");
  const amongOthers = [[sounding(others), "new"], [others.filter((alarm) => alarm.returned), "returned"]]
    .map(([alarms, word]) => (alarms.length ? `, ${alarms.length} ${word}` : "")).join("");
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
  return h("div", { class: `alarm-line ${colour}`, role: "status" },
    first ? [
      severityTag(first),
      first.returned && tag("Returned, unacknowledged", "returned"),
      h("span", { class: "message", title: `${first.message}. ${first.returned ? `Cleared ${moment(first.cleared_at)}` : first.advice}` }, `${(dayOf(first.raised_at) === today ? clock : moment)(first.raised_at)} · ${first.message}`),
      acknowledgeButton(context, first),
      others.length > 0 && toAlarms(`${others.length} more${amongOthers}`),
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
  const [words, severity] = portfolios.some(isCritical) ? ["Critical", "critical"]
    : portfolios.some((each) => each.returned_alarms > 0) ? ["Returned alarm", "returned"] : ["Warning", "warning"];
  return more.length
    ? h("a", { href: link({ page: "fleet" }) }, tag(`Alarms in ${portfolios.length} other portfolios`, severity))
    : h("a", { href: link({ page: "alarms", portfolio: name }) }, tag(`${words} in ${name}`, severity));
}
