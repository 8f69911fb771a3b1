// Replaces the live part of the page, so that scrolling, the focus and half-filled forms stay as they are.
const EVERY_MS = 30000;
const byId = (id, page = document) => page.getElementById(id);

function replace(old, fresh) {
  const focused = document.activeElement;
  const alike = (part) => [...part.querySelectorAll(focused.tagName)].filter((each) => each.href === focused.href);
  const place = alike(old).indexOf(focused);
  const scrolled = [...old.querySelectorAll(".scrolls")].map((each) => each.scrollLeft);
  old.replaceWith(fresh);
  fresh.querySelectorAll(".scrolls").forEach((each, index) => (each.scrollLeft = scrolled[index] ?? 0));
  alike(fresh)[place]?.focus({ preventScroll: true });
}

async function refresh() {
  let page = null;
  try {
    const answer = await fetch(location.href, { signal: AbortSignal.timeout(EVERY_MS / 2) });
    if (answer.redirected || answer.status === 404) return location.replace(location.pathname + location.search);
    page = new DOMParser().parseFromString(await answer.text(), "text/html");
  } catch {
    // The banner below says so.
  }
  const fresh = page && byId("live", page);
  byId("stale").hidden = Boolean(fresh);
  if (!fresh) return;
  replace(byId("live"), fresh);
  // A form that is open stays as it is. If the bed has changed, the server refuses it and says why.
  const forms = byId("changes");
  if (forms && !forms.querySelector(`[open], [name="seen"][value="${fresh.dataset.seen}"]`)) replace(forms, byId("changes", page));
}

setInterval(refresh, EVERY_MS);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
