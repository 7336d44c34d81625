// Every action is confirmed in a dialog, which stays open with the server's reason if it is refused.

import { save } from "./api.js";
import { h, show } from "./dom.js";
import { button } from "./widgets.js";

export const field = (label, name, attributes) => h("label", {}, label, h("input", { name, ...attributes }));
export const commentField = () => field("Comment", "comment", { maxlength: 500 });
export const explain = (text) => h("p", {}, text);
export const warning = (...text) => h("div", { class: "caution" }, text);

export const checkbox = (label, name, checked) =>
  h("label", { class: "check" }, h("input", { type: "checkbox", name, checked }), label);

// `options` are pairs of a value and its label.
export const select = (label, name, options, chosen, attributes) =>
  h("label", {}, label, h("select", { name, "aria-label": label, ...attributes },
    options.map(([value, text]) => h("option", { value, selected: value === chosen }, text))));

// With `check`, the first press shows what that returns, and only the second acts. Any change of the form starts over.
export function ask(title, fields, verb, act, { check, wide } = {}) {
  const refusal = h("p", { class: "refusal", role: "alert" });
  const findings = h("div", { class: "column findings", role: "status" });
  const confirm = verb && h("button", { class: "primary" }, check ? "Check" : verb);
  let [changes, checkedAt] = [0, null];
  const oninput = ({ target }) => {
    if (!check || target.name === "comment") return;
    changes += 1;
    confirm.textContent = "Check";
    show(findings);
  };
  const onsubmit = async (event) => {
    event.preventDefault();
    confirm.disabled = true;
    try {
      const form = new FormData(event.target);
      refusal.textContent = "";
      if (check && checkedAt !== changes) {
        const [asked, found] = [changes, await check(Object.fromEntries(form))];
        confirm.disabled = false;
        if (asked !== changes) return;
        [checkedAt, confirm.textContent] = [asked, verb];
        show(findings, found);
        return confirm.scrollIntoView();
      }
      await act(Object.fromEntries(form), form);
      dialog.close();
      dispatchEvent(new Event("acted"));
    } catch (error) {
      refusal.textContent = error.message;
      confirm.disabled = false;
    }
  };
  const buttons = h("div", { class: "buttons" }, button(verb ? "Cancel" : "Close", () => dialog.close()), confirm);
  const dialog = h("dialog", { "aria-label": title, class: wide && "broad", onclose: () => dialog.remove() },
    h("form", { onsubmit, oninput }, h("h2", {}, title), fields, check && findings, refusal, buttons));
  document.body.append(dialog);
  dialog.showModal();
}

export const tell = (title) => (error) => ask(title, explain(error.message));

export const exportButton = (label, url, file) => button(label, () => save(url, file).catch(tell("Nothing was exported")));
