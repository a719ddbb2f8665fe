// Draws the figures that the server made, in the page's colours.

const source = document.getElementById("figures");

function colour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

function frame() {
  return {
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { family: getComputedStyle(document.body).fontFamily, color: colour("muted"), size: 12 },
    margin: { l: 52, r: 12, t: 8, b: 32 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    hovermode: "x unified",
    hoverlabel: { bgcolor: colour("surface"), bordercolor: colour("line"), font: { color: colour("text") } },
  };
}

function draw() {
  const figures = JSON.parse(source.textContent.replace(/var\(--([\w-]+)\)/g, (_, name) => colour(name)));
  for (const [id, { data, layout }] of Object.entries(figures)) {
    if (document.getElementById(id)) Plotly.react(id, data, { ...frame(), ...layout }, { displayModeBar: false, responsive: true });
  }
}

if (source) {
  draw();
  document.addEventListener("themechange", draw);
  for (const chart of document.querySelectorAll(".chart[data-days]")) {
    chart.on("plotly_click", (event) => location.assign(`${chart.dataset.days}/${event.points[0].x}`));
  }
}
