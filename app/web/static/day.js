// The x axis counts bars, not minutes, so a lunch break leaves no hole.
import { chart, colour, data, line } from "./charts.js";

const fromOpen = (values) => values.map((value) => (value === null ? null : value - 1));

function band(quantiles, convert) {
  if (!quantiles) return [];
  const { times } = data.normal_band;
  const edge = { x: times, mode: "lines", line: { width: 0 }, hoverinfo: "skip" };
  return [
    { ...edge, y: convert(quantiles.lower), showlegend: false },
    { ...edge, y: convert(quantiles.upper), name: "Normal band", fill: "tonexty", fillcolor: colour("band") },
    line("Usual", times, convert(quantiles.median), "muted", { dash: "dot", width: 1 }),
  ];
}

function barsFor(name, base, heights, hovertemplate) {
  const { times, low, high } = data.curve;
  const customdata = times.map((_, bar) => [low[bar] - 1, high[bar] - 1]);
  const marker = { color: colour("accent"), line: { color: colour("accent"), width: 0.6 } };
  return { type: "bar", name, x: times, y: heights, base, marker, customdata, hovertemplate, zorder: 1 };
}

function frame(label) {
  const { times } = data.curve;
  const spacing = innerWidth < 640 ? 18 : 6;
  const shapes = [];
  const stretch = data.explanation?.stretch;
  if (stretch) {
    const first = times.indexOf(stretch.start);
    const after = times.findIndex((time, bar) => bar > first && time >= stretch.end);
    const [x0, x1] = [first - 0.5, (after < 0 ? times.length : after) - 0.5];
    shapes.push({
      ...{ type: "rect", yref: "paper", x0, x1, y0: 0, y1: 1, layer: "below" },
      ...{ fillcolor: colour("stretch"), line: { width: 0 }, name: "Departs most", showlegend: label },
    });
  }
  const tickvals = times.filter((_, bar) => bar % spacing === 0);
  const xaxis = { type: "category", categoryarray: times, tickvals, tickangle: 0, range: [-1, times.length] };
  return { shapes, xaxis, yaxis: { tickformat: ".2~%", hoverformat: ".2%" } };
}

const ranges = data?.curve.high.map((high, bar) => (high === null ? null : high - data.curve.low[bar]));

chart("path", () => ({
  traces: [
    ...band(data.normal_band?.center, fromOpen),
    barsFor("Low to high", fromOpen(data.curve.low), ranges, "%{customdata[0]:.2%} to %{customdata[1]:.2%}"),
  ],
  bargap: 0.08,
  ...frame(true),
}));

chart("ranges", () => ({
  traces: [...band(data.normal_band?.range, (values) => values), barsFor("High minus low", 0, ranges, "%{y:.2%}")],
  bargap: 0.55,
  ...frame(false),
}));
