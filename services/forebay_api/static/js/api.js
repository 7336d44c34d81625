// The REST API, as the pages use it.

const PATIENCE_MS = { GET: 6000, long: 120000, change: 150000 };
const [remembered, background] = [new Map(), new Map()];
let csrfToken = "";

export class Refusal extends Error {}
export class LoggedOut extends Error {}

// A template tag: each value is one part of the path, whatever it holds.
export const path = (texts, ...values) =>
  "/api/v1" + texts.reduce((joined, text, k) => joined + encodeURIComponent(values[k - 1]) + text);

export async function send(method, url, body, patienceMs = PATIENCE_MS[method] ?? PATIENCE_MS.change) {
  const isFile = body instanceof Blob;
  const response = await fetch(url, {
    method,
    headers: { "X-CSRF-Token": csrfToken, "Content-Type": isFile ? "application/octet-stream" : "application/json" },
    body: isFile ? body : JSON.stringify(body),
    signal: AbortSignal.timeout(patienceMs),
  });
  if (response.status === 401 && url !== "/login") throw new LoggedOut("Your login has ended");
  if (response.ok) return response.status === 204 ? null : response.json();
  const problem = await response.json().catch(() => ({}));
  const reason = problem.detail ?? `The server answered ${response.status}`;
  throw response.status < 500 ? new Refusal(reason) : new Error(reason);
}

export const get = (url) => send("GET", url);

// Asks again when `version` changes, and after half a minute in any case.
export async function getOnce(url, version) {
  for (const [key, { at }] of remembered) if (performance.now() - at > 30000) remembered.delete(key);
  if (remembered.get(url)?.version === version) return remembered.get(url).value;
  const value = await get(url);
  remembered.set(url, { value, version, at: performance.now() });
  return value;
}

// For a read that may be slow. It gives what it has, at first nothing, and the page is shown again when more comes.
export function getLater(url, lifeMs) {
  const now = performance.now();
  for (const [key, { usedAt }] of background) if (now - usedAt > PATIENCE_MS.long) background.delete(key);
  if (!background.has(url)) background.set(url, { at: -Infinity });
  const entry = Object.assign(background.get(url), { usedAt: now });
  if (!entry.busy && now - entry.at > (entry.error ? Math.min(lifeMs, PATIENCE_MS.GET) : lifeMs)) {
    entry.busy = true;
    send("GET", url, undefined, PATIENCE_MS.long).then((value) => ({ value, error: null }), (error) => ({ error })).then((outcome) => {
      Object.assign(entry, outcome, { busy: false, at: performance.now() });
      dispatchEvent(new Event("loaded"));
    });
  }
  if (entry.error) throw entry.error;
  return entry.value;
}

// After an action, anything may have changed.
export function forget() {
  remembered.clear();
  for (const entry of background.values()) entry.at = -Infinity;
}

export async function openSession() {
  const session = await get(path`/session`);
  csrfToken = session.csrf_token;
  return session;
}

// With a file, what the server makes of that file.
export async function save(url, file) {
  const response = await fetch(url, file && { method: "POST", headers: { "X-CSRF-Token": csrfToken }, body: file });
  if (!response.ok) throw new Refusal((await response.json()).detail);
  const link = document.createElement("a");
  link.download = decodeURIComponent(response.headers.get("Content-Disposition").split("''")[1]);
  link.href = URL.createObjectURL(await response.blob());
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}
