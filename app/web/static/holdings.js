// Edits holdings. They can be saved only after their effect was asked for.
import { comparison, money } from "./effects.js";
import { element, submit } from "./forms.js";

const form = document.getElementById("holdings");
const list = form.querySelector(".holdings");
const effect = document.getElementById("effect");
const before = JSON.parse(form.dataset.before);
const asLoaded = typedHoldings();

function typedHoldings() {
  return [...list.children]
    .map((row) => [...row.querySelectorAll("[name]")].map((field) => field.value.trim()))
    .filter(([symbol, amount]) => symbol || amount)
    .map(([symbol, amount, unit]) => ({ symbol, [unit]: amount ? Number(amount) : null }));
}

const asJson = (method, body) => ({ method, headers: { "content-type": "application/json" }, body: JSON.stringify(body) });
const asFile = (method, file) => ({ method, headers: { "content-type": "application/octet-stream" }, body: file });
const portfolioName = () => encodeURIComponent(form.dataset.name || form.elements.name.value.trim());

function columnsQuery() {
  const pairs = form.elements.file.files.length ? form.elements.columns.value.split("\n") : [];
  return new URLSearchParams(pairs.filter((pair) => pair.trim()).map((pair) => ["column", pair]));
}

/** Sends the edit. Holdings that were not touched stay out of it, so that they keep their dates. */
function put(options) {
  const { limit, since, calendar, file } = form.elements;
  const query = columnsQuery();
  for (const [name, value] of Object.entries({ since: since.value, calendar: calendar.value.trim(), ...options })) {
    if (value) query.set(name, value);
  }
  if (limit.value !== limit.defaultValue) query.set("limit", limit.value || 0);
  const typed = typedHoldings();
  const soldOut = asLoaded.slice(0, 1).map(({ symbol }) => ({ symbol, shares: 0 }));
  const isUntouched = form.dataset.name && JSON.stringify(typed) === JSON.stringify(asLoaded);
  const body = isUntouched ? {} : { holdings: typed.length ? typed : soldOut };
  return submit(form, `/api/v1/portfolios/${portfolioName()}?${query}`, file.files.length ? asFile("PUT", file.files[0]) : asJson("PUT", body));
}

function forgetEffect() {
  effect.replaceChildren();
  if (form.elements.save) form.elements.save.disabled = true;
}

async function showRisk() {
  const [file] = form.elements.file.files;
  const holdings = typedHoldings();
  if (!file && !holdings.some(({ shares, value }) => shares || value) && form.elements.save) return;
  const after = await submit(form, `/api/v1/what-if?allow_unwatched=true&${columnsQuery()}`, file ? asFile("POST", file) : asJson("POST", { holdings }));
  if (!after) return;
  effect.append(...comparison(before, after, "With these holdings"));
  const limit = Number(form.elements.limit.value);
  if (limit && after.var_99 > limit) effect.append(element("p", `That is over the limit of ${money(limit)}.`, "notice"));
}

async function preview() {
  forgetEffect();
  if (!form.elements.save) return showRisk();
  const tried = await put({ dry_run: true });
  if (!tried) return;
  effect.append(element("p", tried.changes.join(" ")), ...tried.notes.map((note) => element("p", note, "notice")));
  await showRisk();
  form.elements.save.disabled = false; // holdings that are all new have no risk to show yet
}

async function save() {
  if (await put({})) location.assign(`/portfolios/${portfolioName()}`);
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
