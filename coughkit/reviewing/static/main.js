// Moving between the list of nights, a night, and the end.

import { ask, enter } from "./api.js";
import * as clip from "./clip.js";
import "./controls.js";
import { goOn } from "./listening.js";
import { closeNight, loadNight } from "./night.js";
import { drawOverview } from "./overview.js";
import { $, inTurn, say } from "./page.js";

function show(screen) {
  for (const id of ["overview", "night"]) $(id).hidden = id !== screen;
  $("back").hidden = screen !== "night";
  $("finish").hidden = !screen;
  scrollTo(0, 0);
}

function leaveNight() {
  clip.stop();
  closeNight();
}

async function showOverview() {
  drawOverview(await ask("overview"), go);
  leaveNight();
  show("overview");
  $("overview").querySelector("button")?.focus({ preventScroll: true });
}

async function showNight({ number, title, sampling }) {
  clip.stop();
  say("Reading the night's audio…");
  let isReading = true;
  const watch = setInterval(async () => {
    const { share } = await ask("progress").catch(() => ({ share: 0 })); // opening it reports the failure
    if (isReading) say(`Reading the night's audio: ${Math.round(100 * share)}%`);
  }, 500);
  try {
    await loadNight(number, sampling);
  } finally {
    isReading = false;
    clearInterval(watch);
  }
  say("");
  $("title").textContent = title;
  $("work").hidden = true; // the last night's, until this one's first sound has come
  show("night");
  $("title").focus({ preventScroll: true });
  await goOn();
}

const showPlace = (place) => (place ? showNight(place) : showOverview());

/** To a night, or with null to the list. The browser's Back button then returns from it. */
function go(place) {
  inTurn(async () => {
    await showPlace(place);
    if (JSON.stringify(place) !== JSON.stringify(history.state)) history.pushState(place, "");
  });
}

async function finish() {
  clip.stop();
  if (!confirm("Finish the review? This stops 'coughkit review', for every tab. You can run it again to go on.")) return;
  const result = await ask("finish");
  leaveNight();
  show(null);
  removeEventListener("popstate", goBack);
  say(`Finished. ${result} See review.html and corrected.csv in the count's folder. You can close this tab.`);
}

function goBack({ state }) {
  if (!location.hash) inTurn(() => showPlace(state));
}

history.scrollRestoration = "manual";
$("back").onclick = () => go(null);
$("finish").onclick = () => inTurn(finish);
addEventListener("keydown", (event) => event.key === "Escape" && !$("night").hidden && go(null));
addEventListener("popstate", goBack);
addEventListener("hashchange", () => location.reload()); // the link of a new review, pasted over this one
inTurn(async () => {
  await enter();
  await showOverview();
});
