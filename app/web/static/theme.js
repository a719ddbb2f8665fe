// Loaded before the page is drawn, so that a saved choice does not flash.
const root = document.documentElement;
const systemDark = matchMedia("(prefers-color-scheme: dark)");

function applyTheme() {
  root.dataset.theme = localStorage.getItem("theme") ?? (systemDark.matches ? "dark" : "light");
  document.dispatchEvent(new Event("themechange"));
}

applyTheme();
systemDark.addEventListener("change", applyTheme);
document.addEventListener("click", (event) => {
  if (event.target.id !== "theme") return;
  localStorage.setItem("theme", root.dataset.theme === "dark" ? "light" : "dark");
  applyTheme();
});
