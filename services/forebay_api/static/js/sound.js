// Sounds while an alarm is not acknowledged, or contact is lost. A browser allows no sound before the first click or key.

import { button } from "./widgets.js";

const SIGNALS = {
  critical: { hertz: [880, 660, 880], everyMs: 5000 },
  warning: { hertz: [520], everyMs: 30000 },
};
const TONE_S = 0.18;
const VOLUME = 0.2;
const MUTE_MS = 10 * 60000;

const audio = new AudioContext();
let [soundedAt, mutedUntil, heard] = [-Infinity, 0, new Set()];

for (const gesture of ["click", "keydown"]) addEventListener(gesture, () => audio.resume());

// `causes` have an id and a severity. A new one sounds at once, muted or not.
export function sound(causes) {
  if (causes.some(({ id }) => !heard.has(id))) [soundedAt, mutedUntil] = [-Infinity, 0];
  heard = new Set(causes.map(({ id }) => id));
  const signal = SIGNALS[causes.some(({ severity }) => severity === "critical") ? "critical" : "warning"];
  const now = Date.now();
  if (!causes.length || audio.state !== "running" || now < mutedUntil || now - soundedAt < signal.everyMs) return;
  soundedAt = now;
  signal.hertz.forEach((frequency, k) => {
    const [tone, start] = [new OscillatorNode(audio, { frequency }), audio.currentTime + 1.4 * TONE_S * k];
    tone.connect(new GainNode(audio, { gain: VOLUME })).connect(audio.destination);
    tone.start(start);
    tone.stop(start + TONE_S);
  });
}

export function soundButton() {
  if (audio.state !== "running") return button("Turn sound on", () => audio.resume());
  if (!heard.size) return null;
  return Date.now() < mutedUntil ? button("Unmute", () => (mutedUntil = 0)) : button("Mute 10 min", () => (mutedUntil = Date.now() + MUTE_MS));
}
