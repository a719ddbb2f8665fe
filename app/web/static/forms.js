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
    const reply = response.status === 204 ? {} : await response.json();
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

/** `a.b` names a field within `a`. With no ids ticked, a form's data-filter says what it acts on. */
function bodyOf(form, submitter) {
  const body = {};
  for (const [name, value] of new FormData(form, submitter)) {
    const [outer, inner] = name.split(".");
    if (name === "ids") (body.ids ??= []).push(...value.split(" ").map(Number));
    else if (name === "tags") body.tags = [value];
    else if (inner) (body[outer] ??= {})[inner] = value || null;
    else body[name] = value || null;
  }
  if (form.dataset.filter && !body.ids) body.filter = JSON.parse(form.dataset.filter);
  return body;
}

function showScope() {
  const scope = document.querySelector("#bulk .scope");
  const ticked = document.querySelectorAll("[form=bulk]:checked").length;
  if (scope) scope.textContent = ticked ? `${ticked} selected` : scope.dataset.all;
}
document.addEventListener("change", showScope);
window.addEventListener("pageshow", showScope);

document.addEventListener("submit", async (event) => {
  const form = event.target;
  if (!form.dataset.send) return;
  event.preventDefault();
  const reply = await submit(form, form.action, {
    method: form.dataset.send,
    headers: { "content-type": "application/json" },
    body: JSON.stringify(bodyOf(form, event.submitter)),
  });
  if (!reply) return;
  if (form.dataset.then === "instrument") location.assign(`/instruments/${encodeURIComponent(reply.symbol)}`);
  else {
    form.reset(); // or the browser would tick the same rows of the next list
    location.reload();
  }
});

for (const region of document.querySelectorAll(".scroll.newest")) {
  region.closest("details").addEventListener("toggle", () => (region.scrollLeft = region.scrollWidth));
}
