// The REST API, as the pages use it.

const PATIENCE_MS = { GET: 6000, change: 150000 };
const remembered = new Map();
let csrfToken = "";

export class Refusal extends Error {}

// A template tag: each value is one part of the path, whatever it holds.
export const path = (texts, ...values) =>
  "/api/v1" + texts.reduce((joined, text, k) => joined + encodeURIComponent(values[k - 1]) + text);

export async function send(method, url, body) {
  const isFile = body instanceof Blob;
  const response = await fetch(url, {
    method,
    headers: { "X-CSRF-Token": csrfToken, "Content-Type": isFile ? "application/octet-stream" : "application/json" },
    body: isFile ? body : JSON.stringify(body),
    signal: AbortSignal.timeout(PATIENCE_MS[method] ?? PATIENCE_MS.change),
  });
  if (response.status === 401 && url !== "/login") location.assign(`/login${location.hash}`);
  if (response.ok) return response.status === 204 ? null : response.json();
  const problem = await response.json().catch(() => ({}));
  const reason = problem.detail ?? `The server answered ${response.status}`;
  throw response.status < 500 ? new Refusal(reason) : new Error(reason);
}

export const get = (url) => send("GET", url);

// Asks again when `version` changes, and after half a minute in any case.
export async function getOnce(url, version) {
  for (const [key, { at }] of remembered) if (performance.now() - at > 30000) remembered.delete(key);
  if (remembered.get(url)?.version !== version) {
    remembered.set(url, { value: await get(url), version, at: performance.now() });
  }
  return remembered.get(url).value;
}

export async function openSession() {
  const session = await get(path`/session`);
  csrfToken = session.csrf_token;
  return session;
}

export async function save(url) {
  const response = await fetch(url);
  if (!response.ok) throw new Refusal((await response.json()).detail);
  const link = document.createElement("a");
  link.download = decodeURIComponent(response.headers.get("Content-Disposition").split("''")[1]);
  link.href = URL.createObjectURL(await response.blob());
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}
