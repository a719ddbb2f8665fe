import { againstForecast, chart, data } from "./charts.js";

chart("profits", () => ({
  traces: againstForecast(data, "Profit", "profit", (day) => day.profit_is_whole),
  xaxis: { type: "date", hoverformat: "%Y-%m-%d" },
  yaxis: { tickformat: "~s", hoverformat: ",.0f" },
}));
