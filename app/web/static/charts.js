// Plotly, in the page's colours.

export const data = JSON.parse(document.getElementById("chart-data")?.textContent ?? "null");

export function colour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

export function line(name, x, y, tone, style = {}) {
  return { name, x, y, mode: "lines", line: { color: colour(tone), width: 1.6, ...style } };
}

/** Each day's `field` as a bar, against the value at risk of the day before it. */
export function againstForecast(series, name, field, counts = () => true) {
  const days = series.slice(1).map((day, k) => ({ ...day, limit: series[k].var_99 && -series[k].var_99 }));
  const breaches = days.filter((day) => day.limit && day[field] !== null && day[field] < day.limit && counts(day));
  const points = (some, key) => ({ x: some.map((day) => day.date), y: some.map((day) => day[key]) });
  const limits = points(days, "limit");
  return [
    { name, ...points(days, field), type: "bar", marker: { color: colour("accent"), line: { color: colour("accent"), width: 0.6 } } },
    line("Value at risk", limits.x, limits.y, "abnormal", { shape: "hvh", width: 1.3 }),
    { name: "Breach", ...points(breaches, field), mode: "markers", marker: { size: 9, color: colour("downside") }, cliponaxis: false },
  ];
}

/** `build` returns traces and layout, and is called again when the theme changes. */
export function chart(id, build, onSelect) {
  const target = document.getElementById(id);
  if (!target) return;
  const draw = () => {
    const { traces, xaxis, yaxis, ...rest } = build();
    const axis = { gridcolor: colour("line"), linecolor: colour("line"), zerolinecolor: colour("muted") };
    const layout = {
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      font: { family: getComputedStyle(document.body).fontFamily, color: colour("muted"), size: 12 },
      margin: { l: 52, r: 12, t: 8, b: 32 },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
      hovermode: "x unified",
      hoverlabel: { bgcolor: colour("surface"), bordercolor: colour("line"), font: { color: colour("text") } },
      xaxis: { ...axis, showgrid: false, ...xaxis },
      yaxis: { ...axis, fixedrange: true, ...yaxis },
      ...rest,
    };
    Plotly.react(target, traces, layout, { displayModeBar: false, responsive: true });
  };
  draw();
  document.addEventListener("themechange", draw);
  if (onSelect) target.on("plotly_click", (event) => onSelect(event.points[0].x));
}
