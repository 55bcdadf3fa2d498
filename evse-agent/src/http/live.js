"use strict";
const EVERY_MS = 2000;
const PATIENCE_MS = 8000;
// Each section as the agent last sent it. Only those that change are replaced.
const sent = new Map();
// The attempts that the reader has opened or closed.
const chosen = new Map();

function show(main) {
  const shown = document.querySelector("main");
  const ids = (parent) => [...parent.children].map((section) => section.id).join();
  if (ids(shown) !== ids(main)) {
    sent.clear();
    shown.replaceChildren(...main.cloneNode(true).children);
  }
  for (const section of [...main.children]) {
    if (sent.get(section.id) === section.outerHTML) continue;
    sent.set(section.id, section.outerHTML);
    for (const attempt of section.querySelectorAll("details")) {
      attempt.open = chosen.get(attempt.id) ?? attempt.open;
    }
    for (const time of section.querySelectorAll("time")) {
      time.textContent = new Date(time.dateTime).toLocaleString();
    }
    const focused = document.activeElement.closest("details")?.id;
    document.getElementById(section.id).replaceWith(section);
    document.getElementById(focused)?.querySelector("summary").focus({ preventScroll: true });
  }
}

async function refresh() {
  const offline = document.getElementById("offline");
  try {
    if (document.hidden) return;
    const answer = await fetch(location.pathname, { signal: AbortSignal.timeout(PATIENCE_MS) });
    show(new DOMParser().parseFromString(await answer.text(), "text/html").querySelector("main"));
    offline.hidden = true;
  } catch {
    offline.hidden = false;
  } finally {
    setTimeout(refresh, EVERY_MS);
  }
}

addEventListener("click", ({ target }) => {
  const attempt = target.closest("summary")?.parentElement;
  if (attempt) chosen.set(attempt.id, !attempt.open);
});
show(document.querySelector("main").cloneNode(true));
setTimeout(refresh, EVERY_MS);
