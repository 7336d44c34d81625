import { get, path, send } from "../api.js";
import { ask, explain, field, select } from "../dialogs.js";
import { h } from "../dom.js";
import { button, note, number, panel, right, short, table, text, toolbar } from "../widgets.js";

export const title = "Accounts";
export const section = "settings";
export const offered = ({ administers }) => administers;

const ROLES = ["viewer", "trader", "dispatcher", "operator", "administrator"];

export async function view(context) {
  const columns = [
    short("Name", (account) => account.name),
    short("Kind", (account) => account.kind),
    text("Roles", ({ grants }) => grants.map(({ role, portfolio }) => `${role} of ${portfolio ?? "all portfolios"}`).join(", ")),
    number("", (account) => account.name === context.session.name ? note("you") : [
      button("Roles", () => changeRoles(context, account)),
      account.kind === "user" && button("New password", () => resetPassword(account)),
      button("Remove", () => remove(account)),
    ]),
  ];
  return panel("Accounts", right(button("Add an account", () => add(context), { class: "primary" })),
    table(columns, await get(path`/accounts`), { key: ({ name }) => name }));
}

// A portfolio that is retired, or not yet added, stays on offer where a role names it.
function roleFields({ portfolios }, grants) {
  const names = new Set([...portfolios.map(({ name }) => name), ...grants.map(({ portfolio }) => portfolio)].filter(Boolean));
  const places = [["", "All portfolios"], ...[...names].map((name) => [name, name])];
  const row = ({ role, portfolio }) => h("div", { class: "point" },
    select("Role", "role", ROLES.map((name) => [name, name]), role), select("In", "portfolio", places, portfolio ?? ""),
    button("Remove", ({ target }) => target.parentNode.remove()));
  const rows = h("div", { class: "points" }, grants.map(row));
  const words = "A trader has bids, trades and the books; a dispatcher, plants and limits; an operator, both. An administrator also has the settings.";
  return [rows, toolbar(button("Add a role", () => rows.append(row({ role: "viewer" })))), note(words)];
}

const grantsOf = (form) => form.getAll("role").map((role, k) => ({ role, portfolio: form.getAll("portfolio")[k] || null }));

const showSecret = (name, { secret }) =>
  ask(`The secret of ${name}`, [explain("It is shown only this once."), field("Secret", "secret", { value: secret, readonly: true })]);

function add(context) {
  const fields = [
    field("Name", "label", { required: true, maxlength: 40 }),
    select("Kind", "kind", [["user", "A user, with a password"], ["token", "A token for the API"]]),
    roleFields(context, [{ role: "viewer", portfolio: context.spec?.name }]),
  ];
  ask("Add an account", fields, "Add", async ({ label, kind }, form) =>
    showSecret(label, await send("POST", path`/accounts`, { name: label, kind, grants: grantsOf(form) })));
}

function changeRoles(context, { name, grants }) {
  ask(`Roles of ${name}`, roleFields(context, grants), "Save", (_, form) =>
    send("PUT", path`/accounts/${name}/grants`, { grants: grantsOf(form) }));
}

function resetPassword({ name }) {
  ask(`A new password for ${name}`, explain("The old one stops working, and open sessions end."), "Make one", async () =>
    showSecret(name, await send("POST", path`/accounts/${name}/password`)));
}

function remove({ name }) {
  ask(`Remove ${name}`, explain("Its rows in the audit trail stay."), "Remove", () => send("DELETE", path`/accounts/${name}`));
}
