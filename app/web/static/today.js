// Keeps the page of the day up to date, and says so when it cannot.
const today = document.getElementById("today");
const disconnected = document.getElementById("disconnected");
const interval = 1000 * Number(today.dataset.refreshSeconds);
const LONGEST_WAIT = 20_000;

async function refresh() {
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(LONGEST_WAIT) });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    const scrolled = today.querySelector(".scroll")?.scrollLeft;
    today.replaceChildren(...page.getElementById("today").children); // an error page has none
    today.querySelector(".scroll")?.scrollTo(scrolled ?? 0, 0);
    disconnected.hidden = true;
  } catch {
    disconnected.hidden = false;
  }
  today.classList.toggle("old", !disconnected.hidden);
  setTimeout(refresh, interval);
}

setTimeout(refresh, interval);
