import { element, submit } from "./forms.js";

const form = document.getElementById("watchlist");
const panel = document.getElementById("report");

form?.addEventListener("submit", async (event) => {
  event.preventDefault();
  panel.hidden = true;
  const { symbols, file, ...options } = Object.fromEntries(new FormData(form));
  const query = new URLSearchParams(Object.entries(options).filter(([, value]) => value));
  const body = file.name ? file : symbols.split(/[\s,;]+/).join("\n");
  const headers = { "content-type": "application/octet-stream" };
  const result = await submit(form, `/api/v1/watchlist?${query}`, { method: "POST", headers, body });
  if (!result) return;
  const link = Object.assign(element("a", "Open the overview", "button primary"), { href: "/" });
  panel.replaceChildren(
    element("h2", `Added ${result.added.length}, already watched ${result.already_watched.length}, refused ${result.refused.length}`),
    ...(result.left_out ? [element("p", result.left_out, "muted")] : []),
    ...result.refused.slice(0, 100).map(({ line, reason }) => element("p", `Row ${line}: ${reason}`, "down")),
  );
  panel.appendChild(element("p")).append(link);
  panel.hidden = false;
  panel.focus();
});
