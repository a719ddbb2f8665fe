// Forms marked data-send go to the API as JSON. Server text is only ever set as text.

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

/** Resolves to the reply, or to null after showing the problem in the form. */
export async function submit(form, url, options) {
  form.querySelector(".error")?.remove();
  form.inert = true;
  let problem;
  try {
    const response = await fetch(url, options);
    const reply = await response.json();
    if (response.ok) return reply;
    problem = reply.detail;
  } catch {
    problem = "The server could not be reached. Check that it is running, and try again.";
  } finally {
    form.inert = false;
  }
  const notice = element("p", problem, "notice error");
  notice.role = "alert";
  form.append(notice);
  return null;
}

document.addEventListener("submit", async (event) => {
  const form = event.target;
  if (!form.dataset.send) return;
  event.preventDefault();
  const fields = [...new FormData(form, event.submitter)];
  const reply = await submit(form, form.action, {
    method: form.dataset.send,
    headers: { "content-type": "application/json" },
    body: JSON.stringify(Object.fromEntries(fields.map(([name, value]) => [name, value || null]))),
  });
  if (!reply) return;
  if (form.dataset.then === "instrument") location.assign(`/instruments/${encodeURIComponent(reply.symbol)}`);
  else location.reload();
});

for (const region of document.querySelectorAll(".scroll.newest")) region.scrollLeft = region.scrollWidth;
