// Tries a trade on top of a portfolio's holdings. Nothing is saved.
import { comparison } from "./effects.js";
import { submit } from "./forms.js";

const form = document.getElementById("trade");
const effect = document.getElementById("trade-effect");

form.addEventListener("input", () => effect.replaceChildren());
form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const { symbol, shares } = form.elements;
  const after = await submit(form, `/api/v1/what-if?${new URLSearchParams({ on: form.dataset.name })}`, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify({ holdings: [{ symbol: symbol.value.trim(), shares: Number(shares.value) }] }),
  });
  if (after) effect.replaceChildren(...comparison(after.before, after, "With the trade"));
});
