// The page: its buttons, what it shows, and staying awake.
"use strict";

const $ = (id) => document.getElementById(id);
const TOKEN = /^[0-9a-f]{12}\.[\w-]{43}$/;
const [TOKEN_KEY, LISTENING_KEY] = ["coughkit token", "coughkit listening"];
const DIM_AFTER_MS = 15_000;
const RATE_FROM_S = 600; // less is too short for a rate to mean much

let network, outbox, microphone, listener, shown, wakeLock, dimming;
let work = Promise.resolve();

/** Runs steps one after another, and shows what fails. */
function inTurn(step) {
  work = work.then(step).catch(complain).then(draw);
}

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

function stateText() {
  if (!listener) return shown?.dead_s ? `${duration(shown.dead_s)} of digital silence is not counted as monitored.` : "";
  if (Date.now() - listener.last_audio_ms > 2 * GAP_MS) return "No audio is coming, so this time is not monitored. Tap the screen.";
  if (listener.isDead) return "The microphone is muted, so this time is not monitored.";
  const notes = microphone?.stillOn.map((name) => `This browser keeps its ${name} on, which can hide coughs.`) ?? [];
  if (!wakeLock || wakeLock.released) notes.push("The screen may lock: turn off auto-lock in the phone's settings.");
  return ["Listening.", ...notes, outbox?.trouble ?? ""].join(" ");
}

function draw() {
  if (shown) {
    const { coughs, monitored_s, file } = shown;
    const rate = monitored_s >= RATE_FROM_S ? `: ${((3600 * coughs.length) / monitored_s).toFixed(1)} an hour` : "";
    $("count").textContent = coughs.length;
    $("detail").textContent = `cough${coughs.length === 1 ? "" : "s"} in ${duration(monitored_s)}${file ? ` of ${file}` : ""}${rate}`;
  }
  const waiting = outbox?.waiting;
  const sending = waiting ? `${waiting} report${waiting === 1 ? " is" : "s are"} waiting.` : "Nothing is waiting to be sent.";
  $("ward").textContent = outbox ? `Paired with the ward. ${sending} ${listener ? "" : outbox.trouble}` : "Not paired with a ward: nothing is sent or stored.";
  $("state").textContent = stateText();
  $("listen").textContent = listener ? "Stop" : "Start";
  $("save").hidden = !shown;
  $("unpair").hidden = !outbox || Boolean(listener);
}

async function keepAwake() {
  if (listener && !document.hidden && (!wakeLock || wakeLock.released)) {
    wakeLock = await navigator.wakeLock?.request("screen").catch(() => null);
  }
}

function brighten() {
  document.body.classList.remove("asleep");
  clearTimeout(dimming);
  dimming = setTimeout(() => listener && document.body.classList.add("asleep"), DIM_AFTER_MS);
  microphone?.resume();
}

const listenWith = (target) => openMicrophone((block) => inTurn(() => listener === target && target.hear(block)));

async function start() {
  const started = new Listener(network, outbox);
  microphone = await listenWith(started);
  started.last_audio_ms = Date.now();
  listener = shown = started;
  if (outbox) localStorage.setItem(LISTENING_KEY, "yes");
  await keepAwake();
  brighten();
}

async function stopListening() {
  const stopped = listener;
  microphone.close();
  listener = microphone = null;
  if (outbox) localStorage.removeItem(LISTENING_KEY);
  wakeLock?.release();
  await stopped.end();
}

/** Closes a stream that has broken off, and takes the microphone back after a call or a sleep. */
async function watch() {
  if (!listener || Date.now() - listener.last_audio_ms <= 2 * GAP_MS) return;
  await listener.end();
  if (!microphone.isOpen() && !document.hidden) {
    const lost = microphone;
    microphone = await listenWith(listener);
    lost.close();
    $("problem").hidden = true;
  }
  microphone.resume();
}

async function count(file) {
  if (listener) throw new Error("Stop listening before you count a file.");
  $("problem").hidden = true;
  shown = await countFile(network, file, (share) => ($("state").textContent = `Counting: ${Math.round(100 * share)}%`));
}

function save() {
  const model = `"${MODEL.name.replace(/^[=+\-@]/, "'$&").replaceAll('"', '""')}"`;
  const time = (ms) => (ms ? new Date(ms).toISOString() : "");
  const rows = shown.coughs.map((cough) => [cough.start_s.toFixed(3), cough.score, time(cough.time_ms), model, MODEL.threshold]);
  const text = [["start_s", "score", "time_utc", "model", "threshold"], ...rows].map((row) => `${row}\n`).join("");
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: "coughs.csv" }).click();
}

/** A second tab would listen to the same bed, and take the first one's growing batch for finished. */
function isOnlyTab() {
  return new Promise((resolve) => {
    const held = () => new Promise(() => resolve(true));
    if (!navigator.locks) resolve(true);
    navigator.locks?.request("coughkit", { signal: AbortSignal.timeout(3000) }, held).catch(() => resolve(false));
  });
}

async function pair() {
  if (location.protocol === "file:") return;
  if (TOKEN.test(location.hash.slice(1))) localStorage.setItem(TOKEN_KEY, location.hash.slice(1));
  history.replaceState(null, "", location.pathname);
  navigator.serviceWorker?.register("offline.js").catch(() => {});
  const token = localStorage.getItem(TOKEN_KEY);
  if (!token) return;
  if (!(await isOnlyTab())) throw new Error("This page is open in another tab. Close that one, and reload this.");
  navigator.storage?.persist?.();
  outbox = new Outbox(token, draw);
  outbox.run();
}

$("listen").onclick = () => {
  $("problem").hidden = true;
  inTurn(() => (listener ? stopListening() : start()));
};
$("save").onclick = save;
$("file").onchange = ({ target }) => {
  const [file] = target.files;
  target.value = "";
  if (file) inTurn(() => count(file));
};
$("unpair").onclick = () => {
  if (outbox.waiting && !confirm("Some counts have not reached the ward. They are sent only if this phone is paired with the same bed again.")) return;
  localStorage.removeItem(TOKEN_KEY);
  location.reload();
};
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  event.preventDefault();
  const [file] = event.dataTransfer.files;
  if (file) inTurn(() => count(file));
});
addEventListener("pointerdown", brighten);
addEventListener("keydown", brighten);
addEventListener("hashchange", () => location.reload());
document.addEventListener("visibilitychange", () => inTurn(keepAwake));
setInterval(() => inTurn(watch), GAP_MS);
inTurn(async () => {
  await pair();
  network = await loadNetwork();
  $("model").textContent = `Model ${MODEL.name}, threshold ${MODEL.threshold}.`;
  $("detail").textContent = "Ready.";
  $("listen").disabled = $("file").disabled = false;
  if (!isSecureContext) throw new Error("Browsers allow the microphone only over HTTPS, so here you can only count a file.");
  if (outbox && localStorage.getItem(LISTENING_KEY)) await start(); // it was reloaded at the bedside
});
