// A table that is sent to the server, with the options that settle what the file leaves open.

import { send } from "./api.js";
import { field, select } from "./dialogs.js";
import { h } from "./dom.js";
import { note } from "./widgets.js";

const TABLE_LIMIT_MIB = 10;

// `more` are further fields, each named as the route's parameter.
export const tableFields = (spec, ...more) => [
  field(`File: CSV or xlsx, up to ${TABLE_LIMIT_MIB} MiB`, "file", { type: "file", required: true }),
  h("details", {}, h("summary", {}, "How to read it"),
    h("div", { class: "column" },
      note("Needed only where the file leaves a doubt. The refusal then names the option."),
      more,
      select("Times mark an interval's (stamps)", "stamps", [["", "As the file says"], ["start", "Start"], ["end", "End"]]),
      field("Time zone (timezone)", "timezone", { placeholder: spec.timezone }),
      select("Dates (date_order)", "date_order", [["", "As the file says"], ["dmy", "Day first"], ["mdy", "Month first"]]),
      select("Decimal mark (decimal)", "decimal", [["", "As the file says"], ["point", "Point"], ["comma", "Comma"]]),
      field("Sheet (sheet)", "sheet"),
      field("Encoding (encoding)", "encoding"))),
];

// The form's options as a query. A list gives its parameter once for each entry.
export function queryOf({ file, ...options }) {
  const pairs = Object.entries(options).flatMap(([name, value]) => [value].flat().map((each) => [name, each]));
  return new URLSearchParams(pairs.filter(([, value]) => value));
}

export function sendTable(url, form) {
  if (form.file.size > TABLE_LIMIT_MIB * 2 ** 20) throw new Error(`The file is larger than ${TABLE_LIMIT_MIB} MiB`);
  return send("POST", `${url}?${queryOf(form)}`, form.file);
}
