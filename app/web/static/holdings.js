// Edits holdings. They can be saved only after their effect was asked for.
import { element, submit } from "./forms.js";

const form = document.getElementById("holdings");
const list = form.querySelector(".holdings");
const effect = document.getElementById("effect");
const before = JSON.parse(form.dataset.before);
const FIGURES = { value: "Value", var_99: "Value at risk", es_975: "Shortfall" };
const money = (amount) => amount?.toLocaleString("en-US", { maximumFractionDigits: Math.abs(amount) < 100 ? 2 : 0 }) ?? "–";

function request(method) {
  const [file] = form.elements.file.files;
  if (file) return { method, headers: { "content-type": "application/octet-stream" }, body: file };
  const holdings = [...list.children]
    .map((row) => [...row.querySelectorAll("[name]")].map((field) => field.value.trim()))
    .filter(([symbol, amount]) => symbol || amount)
    .map(([symbol, amount, unit]) => ({ symbol, [unit]: amount ? Number(amount) : null }));
  return { method, headers: { "content-type": "application/json" }, body: JSON.stringify({ holdings }) };
}

function forgetEffect() {
  effect.replaceChildren();
  if (form.elements.save) form.elements.save.disabled = true;
}

function showEffect(after) {
  const table = element("table", "", "numbers");
  const sides = before ? [before, after] : [after];
  table.createTHead().insertRow().append(...["", ...(before ? ["Now"] : []), "With these holdings"].map((text) => element("th", text)));
  const body = table.createTBody();
  for (const [field, label] of Object.entries(FIGURES)) {
    body.insertRow().append(element("th", label), ...sides.map((side) => element("td", money(side[field]))));
  }
  effect.replaceChildren(table, element("p", after.summary, after.notes.length ? "notice" : "muted"));
  const limit = Number(form.elements.limit.value);
  if (limit && after.var_99 > limit) effect.append(element("p", `That is over the limit of ${money(limit)}.`, "notice"));
}

async function preview() {
  forgetEffect();
  const after = await submit(form, "/api/v1/what-if?allow_unwatched=true", request("POST"));
  if (after) showEffect(after);
  // Holdings that are all new have no effect to show, and saving checks them for itself.
  if (form.elements.save) form.elements.save.disabled = false;
}

async function save() {
  const name = encodeURIComponent(form.dataset.name || form.elements.name.value.trim());
  const { limit, since } = form.elements;
  const query = new URLSearchParams(since.value ? { since: since.value } : {});
  if (limit.value !== limit.defaultValue || since.value) query.set("limit", limit.value || 0);
  if (await submit(form, `/api/v1/portfolios/${name}?${query}`, request("PUT"))) location.assign(`/portfolios/${name}`);
}

form.addEventListener("input", forgetEffect);
form.addEventListener("submit", (event) => {
  event.preventDefault();
  return event.submitter?.name === "save" ? save() : preview();
});
form.addEventListener("click", ({ target }) => {
  if (target.matches("[data-add]")) {
    list.append(form.querySelector("template").content.cloneNode(true));
    list.lastElementChild.querySelector("input").focus();
  } else if (target.matches("[data-remove]")) {
    target.closest("li").remove();
    forgetEffect();
  }
});
