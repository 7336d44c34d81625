// Builds elements and keeps the page in step with them. Text only ever becomes text nodes.

const HANDLERS = ["onclick", "onchange", "oninput", "onsubmit", "onpaste", "onclose", "onpointermove", "onpointerleave"];

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (HANDLERS.includes(name)) node[name] = value;
    else if (value != null && value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...present(children));
  return node;
}

const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false);

export const h = (tag, attributes, ...children) => build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const onPhone = () => matchMedia("(max-width: 640px)").matches;

// Changes only what differs, so that focus, selection, scrolling and a click under way survive each refresh.
export function show(parent, ...children) {
  patchChildren(parent, [...h("div", {}, children).childNodes]);
}

function patchChildren(parent, fresh) {
  const old = [...parent.childNodes];
  fresh.forEach((node, k) => (old[k] ? patch(old[k], node) : parent.append(node)));
  old.slice(fresh.length).forEach((node) => node.remove());
}

const isTypedIn = (input) => input.type === "search" && input === document.activeElement;

function patch(old, fresh) {
  // A keyed element never turns into another, or a click meant for one alarm could land on the next.
  if (old.nodeName !== fresh.nodeName || old.dataset?.key !== fresh.dataset?.key) return old.replaceWith(fresh);
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  if (old.nodeName === "INPUT" && !isTypedIn(old) && old.defaultValue !== fresh.defaultValue && old.value !== fresh.value) {
    old.value = fresh.value;
  }
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  for (const name of HANDLERS) old[name] = fresh[name];
  patchChildren(old, [...fresh.childNodes]);
}
