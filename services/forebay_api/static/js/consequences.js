// What a change would do to the sales already made, to the bids that are out and to the ponds, shown as it is typed.

import { Refusal, send } from "./api.js";
import { warning } from "./dialogs.js";
import { h, show } from "./dom.js";
import { note } from "./widgets.js";

// The server solves several programmes for each preview, so it is asked only once the typing pauses.
const PAUSE_MS = 400;

export const consequenceNotes = ({ notes }) =>
  [...notes, "At best: ramps and whole units are left out."].map((words) => note(words));

// Returns the fields with the preview below them. `bodyOf` turns the form's values into the request.
export function withPreview(fields, url, replaces, bodyOf) {
  const preview = h("div", { class: "column findings", role: "status" });
  const route = `${url}/preview${replaces ? `?${new URLSearchParams({ replaces })}` : ""}`;
  let [asked, timer] = [0, null];
  const load = async () => {
    const [mine, form] = [asked, inputs.closest("form")];
    if (!inputs.isConnected || inputs.querySelector(":invalid")) return show(preview);
    const shown = await send("POST", route, bodyOf(Object.fromEntries(new FormData(form)))).then(
      (found) => [found.warnings.map((words) => warning(words)), consequenceNotes(found)],
      (error) => note(error instanceof Refusal ? `No preview: ${error.message}` : "No preview: the server did not answer."));
    if (mine === asked) show(preview, shown);
  };
  const oninput = () => {
    asked += 1;
    clearTimeout(timer);
    show(preview, !inputs.querySelector(":invalid") && note("Working out what it would do…"));
    timer = setTimeout(load, PAUSE_MS);
  };
  const inputs = h("div", { class: "column", oninput }, fields);
  oninput();
  return [inputs, preview];
}
