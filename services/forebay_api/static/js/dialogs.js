// Every action is confirmed in a dialog, which stays open with the server's reason if it is refused.

import { save } from "./api.js";
import { h } from "./dom.js";
import { button } from "./widgets.js";

export const field = (label, name, attributes) => h("label", {}, label, h("input", { name, ...attributes }));
export const commentField = () => field("Comment", "comment", { maxlength: 500 });
export const explain = (text) => h("p", {}, text);
export const warning = (...text) => h("div", { class: "caution" }, text);

export const checkbox = (label, name, checked) =>
  h("label", { class: "check" }, h("input", { type: "checkbox", name, checked }), label);

// `options` are pairs of a value and its label.
export const select = (label, name, options, chosen) =>
  h("label", {}, label, h("select", { name, "aria-label": label },
    options.map(([value, text]) => h("option", { value, selected: value === chosen }, text))));

export function ask(title, fields, verb, act) {
  const refusal = h("p", { class: "refusal", role: "alert" });
  const confirm = verb && h("button", { class: "primary" }, verb);
  const onsubmit = async (event) => {
    event.preventDefault();
    confirm.disabled = true;
    try {
      const form = new FormData(event.target);
      await act(Object.fromEntries(form), form);
      dialog.close();
      dispatchEvent(new Event("acted"));
    } catch (error) {
      refusal.textContent = error.message;
      confirm.disabled = false;
    }
  };
  const buttons = h("div", { class: "buttons" }, button(verb ? "Cancel" : "Close", () => dialog.close()), confirm);
  const dialog = h("dialog", { "aria-label": title, onclose: () => dialog.remove() },
    h("form", { onsubmit }, h("h2", {}, title), fields, refusal, buttons));
  document.body.append(dialog);
  dialog.showModal();
}

export const tell = (title) => (error) => ask(title, explain(error.message));

export const exportButton = (label, url) => button(label, () => save(url).catch(tell("Nothing was exported")));
