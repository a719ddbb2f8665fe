// Shows what a change of holdings would do to a portfolio's figures.
import { element } from "./forms.js";

const FIGURES = { value: "Value", var_99: "Value at risk", es_975: "Shortfall" };

export const money = (amount) => amount?.toLocaleString("en-US", { maximumFractionDigits: Math.abs(amount) < 100 ? 2 : 0 }) ?? "–";

/** Returns a table of the figures before and after, and the summary. `before` may be null. */
export function comparison(before, after, heading) {
  const table = element("table", "", "numbers");
  const sides = before ? [before, after] : [after];
  table.createTHead().insertRow().append(...["", ...(before ? ["Now"] : []), heading].map((text) => element("th", text)));
  const body = table.createTBody();
  for (const [field, label] of Object.entries(FIGURES)) {
    body.insertRow().append(element("th", label), ...sides.map((side) => element("td", money(side[field]))));
  }
  return [table, element("p", after.summary, after.notes.length ? "notice" : "muted")];
}
