// What the page shows.
"use strict";

const $ = (id) => document.getElementById(id);
const RATE_FROM_S = 600; // less is too short for a rate to mean much

function complain(error) {
  const isFull = error.name === "QuotaExceededError";
  const text = isFull ? "This browser's storage is full of unsent counts. Until the ward is reached, time is not monitored." : error.message;
  Object.assign($("problem"), { textContent: text, hidden: false });
}

function duration(seconds) {
  const minutes = Math.round(seconds / 60);
  if (seconds < 120) return `${Math.round(seconds)} s`;
  return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

function stateText({ tally, listener, microphone, display, pairing }) {
  if (!listener) return tally.shown?.dead_s ? `${duration(tally.shown.dead_s)} of digital silence is not counted as monitored.` : "";
  if (Date.now() - listener.last_audio_ms > 2 * GAP_MS) return "No audio is coming, so this time is not monitored. Tap the screen.";
  if (listener.isDead) return "The microphone is muted, so this time is not monitored.";
  const notes = microphone?.stillOn.map((name) => `This browser keeps its ${name} on, which can hide coughs.`) ?? [];
  if (!display.isKeptOn) notes.push("The screen may lock. Tap it, and if this stays, turn off auto-lock in the phone's settings.");
  if (tally.isUnkept) notes.push("This browser cannot store the count, so a reload would lose it.");
  if (tally.live.models.length > 1) notes.push(`The counter has changed (${tally.live.models.join(", ")}), so nights may not be comparable.`);
  return ["Listening.", ...notes, pairing?.outbox.trouble ?? ""].join(" ");
}

function wardText({ listener, pairing }) {
  if (!pairing) return "Not paired with a ward: nothing is sent. The count stays in this browser until you clear it.";
  const { waiting, trouble } = pairing.outbox;
  const sending = waiting ? `${waiting} report${waiting === 1 ? " is" : "s are"} waiting.` : "Nothing is waiting to be sent.";
  return `Paired with the ward. ${sending} ${listener ? "" : trouble}`;
}

function countText({ coughs, monitored_s, file }) {
  const rate = monitored_s >= RATE_FROM_S ? `: ${((3600 * coughs.length) / monitored_s).toFixed(1)} an hour` : "";
  return `cough${coughs.length === 1 ? "" : "s"} in ${duration(monitored_s)}${file ? ` of ${file}` : ""}${rate}`;
}

function drawPage(state) {
  const { tally, listener, pairing } = state;
  const isEmpty = pairing?.stay === null && !tally.showsFile;
  const shown = isEmpty ? null : tally.shown;
  document.title = $("title").textContent = pairing?.bed ? `Bed ${pairing.bed}` : "Cough counter";
  $("count").textContent = shown ? shown.coughs.length : "–";
  $("detail").textContent = shown ? countText(shown) : isEmpty ? "The ward has no patient in this bed. Admit one on the dashboard." : "Ready.";
  $("ward").textContent = wardText(state);
  $("state").textContent = stateText(state);
  $("listen").textContent = listener ? "Stop" : "Start";
  $("other").textContent = tally.showsFile ? "Show the microphone's count" : "Show the file's count";
  $("other").hidden = !(tally.live && tally.file) || Boolean(listener);
  $("save").hidden = !shown;
  $("clear").hidden = !shown || Boolean(listener);
  $("unpair").hidden = !pairing || Boolean(listener);
}
