import { get, path, send } from "../api.js";
import { ask, commentField, explain } from "../dialogs.js";
import { moment } from "../times.js";
import { note, number, panel, short, table, tag, text } from "../widgets.js";

export const title = "Alarms";

export const severityTag = (alarm) =>
  tag(alarm.severity === "critical" ? "■ Critical" : "▲ Warning", alarm.cleared_at ? "" : alarm.severity);

export function acknowledgeButton({ spec, action }, alarm) {
  const acknowledge = () =>
    ask("Acknowledge the alarm", [explain(alarm.message), commentField()], "Acknowledge", ({ comment }) =>
      send("POST", path`/portfolios/${spec.name}/alarms/acknowledgements`, { alarm: alarm.id, comment }));
  if (alarm.acknowledged_by) return note(`Acknowledged by ${alarm.acknowledged_by}, ${moment(alarm.acknowledged_at)}`);
  return action("Acknowledge", acknowledge, { "data-key": alarm.id });
}

export async function view(context) {
  const alarms = await get(path`/portfolios/${context.spec.name}/alarms`);
  const list = (cleared) => {
    const columns = [
      short("Severity", severityTag),
      short("Raised", (alarm) => moment(alarm.raised_at)),
      cleared && short("Cleared", (alarm) => moment(alarm.cleared_at)),
      short("Service", (alarm) => alarm.service),
      text("Message", (alarm) => alarm.message),
      number("", (alarm) => acknowledgeButton(context, alarm)),
    ];
    return table(columns, alarms.filter((alarm) => Boolean(alarm.cleared_at) === cleared), { none: "None." });
  };
  return [panel("Active", note("each stays until its cause is gone"), list(false)), panel("Cleared", note("last 7 days"), list(true))];
}
