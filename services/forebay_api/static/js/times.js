// Times in the portfolio's zone, whatever the browser's is.

export const STEP_MS = 900000;
export const HOUR_MS = 3600000;

export const ms = (time) => new Date(time).getTime();

const NEAR_MS = 150 * 24 * HOUR_MS;

let [formats, presentMs] = [{}, 0];

export function useZone(timeZone, now) {
  presentMs = ms(now);
  if (formats.timeZone === timeZone) return;
  const format = (locale, options) => new Intl.DateTimeFormat(locale, { timeZone, hourCycle: "h23", ...options });
  formats = {
    timeZone,
    clock: format("en-GB", { hour: "2-digit", minute: "2-digit" }),
    date: format("en-GB", { weekday: "short", day: "numeric", month: "short" }),
    day: format("sv-SE", { dateStyle: "short" }),
    zone: format("en-GB", { timeZoneName: "short" }),
  };
}

export const clock = (time) => formats.clock.format(ms(time));
// With its year, unless it is near.
export const date = (time) =>
  formats.date.format(ms(time)) + (Math.abs(ms(time) - presentMs) > NEAR_MS ? ` ${dayOf(time).slice(0, 4)}` : "");
export const dayOf = (time) => formats.day.format(ms(time));
export const zone = (time) => formats.zone.formatToParts(ms(time)).find((part) => part.type === "timeZoneName").value;
export const moment = (time) => `${date(time)} ${clock(time)}`;
export const forInput = (time) => `${dayOf(time)}T${clock(time)}`;
export const addDays = (day, count) => new Date(ms(day) + count * 24 * HOUR_MS).toISOString().slice(0, 10);

const sinceMidnightMs = (time) => ms(time) % 60000 + 60000 * clock(time).split(":").reduce((hours, minutes) => 60 * hours + Number(minutes));

// The start of its local day. Where the clocks change on that day, the first guess is an hour off.
export function midnightOf(time) {
  const guess = ms(time) - sinceMidnightMs(time);
  const offMs = sinceMidnightMs(guess);
  return guess - offMs + (offMs > 12 * HOUR_MS ? 24 * HOUR_MS : 0);
}

// In the hour that repeats when the clocks go back, the zone tells the two apart.
export function interval(start, end) {
  const repeats = [-HOUR_MS, HOUR_MS].some((shift) => clock(ms(start) + shift) === clock(start));
  return `${clock(start)}–${clock(end)}${repeats ? ` ${zone(start)}` : ""}`;
}

export const quarter = (start) => interval(start, ms(start) + STEP_MS);

export function duration(lengthMs) {
  const minutes = Math.max(0, Math.floor(lengthMs / 60000));
  if (minutes < 60) return `${minutes} min`;
  return minutes < 48 * 60 ? `${Math.floor(minutes / 60)} h ${minutes % 60} min` : `${Math.floor(minutes / 1440)} days`;
}
