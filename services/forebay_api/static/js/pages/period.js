// The days that a page covers.

import { addDays } from "../times.js";
import { dayPicker } from "../widgets.js";

export function period({ query, today, go }, days) {
  const to = query.to ?? today;
  const from = [query.from ?? addDays(to, -days), to].sort()[0];
  return {
    search: new URLSearchParams({ from, to }),
    pickers: [dayPicker("From", from, (day) => go({ from: day })), dayPicker("To", to, (day) => go({ to: day }))],
  };
}
