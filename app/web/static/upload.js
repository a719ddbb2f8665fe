import { element, submit } from "./forms.js";

const COUNTS = ["stored", "unchanged", "revised", "outside_hours", "rejected"];
const form = document.getElementById("upload");
const panel = document.getElementById("report");

form?.addEventListener("submit", async (event) => {
  event.preventDefault();
  panel.hidden = true;
  const { symbol, file, column, ...options } = Object.fromEntries(new FormData(form, event.submitter));
  const query = new URLSearchParams(Object.entries(options).filter(([, value]) => value));
  for (const pair of column.split(",")) if (pair.trim()) query.append("column", pair.trim());
  query.set("name", file.name);
  const url = `/api/v1/instruments/${encodeURIComponent(symbol.trim())}/bars?${query}`;
  const headers = { "content-type": "application/octet-stream" };
  const report = await submit(form, url, { method: "POST", headers, body: file });
  if (report) show(report);
  else form.querySelector("details").open = true;
});

function show(report) {
  const counts = element("dl", "", "stats");
  for (const name of COUNTS) {
    const stat = counts.appendChild(element("div", "", "stat"));
    stat.append(element("dt", name.replace("_", " ")), element("dd", report[name].toLocaleString("en")));
  }
  const span = report.first_day ? `, ${report.first_day} to ${report.last_day}` : "";
  panel.replaceChildren(
    element("h2", report.dry_run ? `Checked ${report.symbol}: nothing was stored` : `Imported ${report.symbol}`),
    element("p", `${report.rows_read.toLocaleString("en")} rows on the ${report.calendar} calendar${span}.`),
    counts,
    ...report.read_as.map((reading) => element("p", describe(reading), "muted")),
    ...report.notes.map((note) => element("p", note, "notice")),
    ...report.rejections.slice(0, 100).map(({ line, reason }) => element("p", `Line ${line}: ${reason}`, "down")),
  );
  if (!report.dry_run) {
    const link = element("a", `Open ${report.symbol}`, "button primary");
    link.href = `/instruments/${encodeURIComponent(report.symbol)}`;
    panel.appendChild(element("p")).append(link);
  }
  panel.hidden = false;
  panel.focus();
}

function describe(reading) {
  const columns = Object.entries(reading.columns).map(([role, name]) => `${role} = ${name}`);
  return (
    `Read as ${reading.format}, with ${columns.join(", ")}. Times: ${reading.times}, zone ${reading.timezone}. ` +
    `Rows of ${reading.row_seconds / 60} minutes, stamped at the ${reading.stamp} (${reading.stamp_reason}).`
  );
}
