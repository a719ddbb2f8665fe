import { againstForecast, chart, colour, data, line } from "./charts.js";

const MARKS = [
  ["Loss", "triangle-down", "downside", (day) => day.loss_alert],
  ["Downside", "triangle-down-open", "downside", (day) => day.downside_alert],
  ["Abnormal", "triangle-up", "abnormal", (day) => day.status === "abnormal" && !day.downside_alert],
  ["Intraday event", "diamond-open", "event", (day) => day.short_event],
];

const column = (days, name) => days.map((day) => day[name]);
const openDay = (date) => location.assign(`${data.page}/days/${date}`);
const span = () => ({ type: "date", range: [data.days[0].date, data.days.at(-1).date], hoverformat: "%Y-%m-%d" });

function marks() {
  return MARKS.map(([name, symbol, tone, applies]) => {
    const days = data.days.filter(applies);
    const marker = { symbol, size: 10, color: colour(tone), line: { width: symbol.endsWith("open") ? 1.6 : 0 } };
    return { name, x: column(days, "date"), y: column(days, "close"), mode: "markers", marker, cliponaxis: false };
  });
}

function series(name, field, tone, style) {
  return line(name, column(data.days, "date"), column(data.days, field), tone, style);
}

function returnsAgainstForecast() {
  return {
    traces: againstForecast(data.days, "Return", "close_return"),
    xaxis: span(),
    yaxis: { tickformat: ".1~%", hoverformat: ".2%" },
  };
}

chart("returns", returnsAgainstForecast, openDay);
chart("price", () => ({ traces: [series("Close", "close", "accent"), ...marks()], xaxis: span() }), openDay);

chart(
  "distance",
  () => ({
    traces: [series("Distance", "distance", "accent", { width: 1 }), series("Cutoff", "cutoff", "text", { dash: "dot" })],
    xaxis: span(),
    yaxis: { type: "log", dtick: 1, hoverformat: ",.1f" },
  }),
  openDay,
);

chart("value", () => ({
  traces: [
    line("Exit after alerts", data.value.dates, data.value.strategy, "accent"),
    line("Stay invested", data.value.dates, data.value.benchmark, "text", { dash: "dot" }),
  ],
  yaxis: { hoverformat: ".3f" },
}));
