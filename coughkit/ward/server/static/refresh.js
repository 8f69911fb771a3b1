// Replaces the live part of the page, so that scrolling and half-filled forms stay as they are.
const EVERY_MS = 30000;

async function refresh() {
  const live = document.getElementById("live");
  let fresh = null;
  try {
    const answer = await fetch(location.href, { signal: AbortSignal.timeout(EVERY_MS / 2) });
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    fresh = page.getElementById("live");
    // Logged out, deleted, or another patient: the forms on this page no longer apply.
    if (answer.redirected || answer.status === 404 || (fresh && fresh.dataset.stay !== live.dataset.stay)) {
      return location.reload();
    }
  } catch {
    // The banner below says so.
  }
  if (fresh) live.replaceWith(fresh);
  document.getElementById("stale").hidden = Boolean(fresh);
}

setInterval(refresh, EVERY_MS);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
