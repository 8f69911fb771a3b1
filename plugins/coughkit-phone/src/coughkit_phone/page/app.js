// Starting the page, and what its buttons do.
"use strict";

const LISTENING_KEY = "coughkit listening";

const display = new BedsideScreen($("controls"));
let network, pairing, tally, microphone, listener;
let work = Promise.resolve();

/** Runs steps one after another, and shows what fails. */
function inTurn(step) {
  work = work.then(step).catch(complain).then(draw);
}

function draw() {
  if (network) drawPage({ tally, listener, microphone, display, pairing });
}

/** At the bedside the page listens again whenever it is opened; alone, only after a reload. */
const listeningStore = () => (pairing ? localStorage : sessionStorage);
const listenWith = (target) => openMicrophone((block) => inTurn(() => listener === target && target.hear(block)));

async function start() {
  if (listener) return;
  const started = new Listener(network, tally, pairing?.outbox);
  try {
    microphone = await listenWith(started);
    started.last_audio_ms = Date.now();
    listener = started;
  } finally {
    display.setListening(Boolean(listener));
  }
  tally.resume();
  listeningStore().setItem(LISTENING_KEY, "yes");
}

async function stopListening() {
  const stopped = listener;
  if (!stopped) return;
  microphone.close();
  listener = microphone = null;
  listeningStore().removeItem(LISTENING_KEY);
  display.setListening(false);
  await stopped.end();
  tally.store();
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
  tally.file = await countFile(network, file, (share) => ($("state").textContent = `Counting: ${Math.round(100 * share)}%`));
  tally.showsFile = true;
  tally.store();
}

async function openPage() {
  if (location.protocol !== "file:") navigator.serviceWorker?.register("offline.js").catch(() => {});
  const token = await takeToken();
  const isAlone = await isOnlyTab();
  if (token && !isAlone) throw new Error("This page is open in another tab. Close that one, and reload this.");
  pairing = token && new Pairing(token, draw);
  // A second tab keeps a count of its own, for as long as it is open.
  const store = isAlone && !sessionStorage.getItem("coughkit count") ? localStorage : sessionStorage;
  tally = pairing?.tally ?? new Tally(store, "coughkit count");
  await pairing?.keepCounter();
  network = await loadNetwork();
  $("model").textContent = `Model ${MODEL.name}, threshold ${MODEL.threshold}.`;
  $("listen").disabled = $("file").disabled = false;
  if (!isSecureContext) throw new Error("Browsers allow the microphone only over HTTPS, so here you can only count a file.");
  if (listeningStore().getItem(LISTENING_KEY)) {
    await display.keepOn();
    await start();
  }
}

$("listen").onclick = () => {
  $("problem").hidden = true;
  display.guard(); // or a double tap would undo itself
  if (!listener) display.keepOn();
  inTurn(listener ? stopListening : start);
};
$("save").onclick = () => {
  const href = URL.createObjectURL(new Blob([tally.csv()], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: "coughs.csv" }).click();
};
$("other").onclick = () => inTurn(() => (tally.showsFile = !tally.showsFile));
$("clear").onclick = () => confirm("Clear this count from the phone? To keep its times, save them first.") && inTurn(() => tally.clear());
$("file").onchange = ({ target }) => {
  const [file] = target.files;
  target.value = "";
  if (file) inTurn(() => count(file));
};
$("unpair").onclick = () => {
  const unsent = " Some counts have not reached the ward. They are sent only if this phone is paired with the same bed again.";
  if (!confirm(`Unpair this phone? It will need a new QR code.${pairing.outbox.waiting ? unsent : ""}`)) return;
  pairing.end();
  location.reload();
};
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  event.preventDefault();
  const [file] = event.dataTransfer.files;
  if (file) inTurn(() => count(file));
});
for (const kind of ["pointerup", "keydown"]) addEventListener(kind, () => microphone?.resume());
for (const kind of ["pagehide", "visibilitychange"]) addEventListener(kind, () => tally?.shown && tally.store());
addEventListener("hashchange", () => location.reload());
setInterval(() => inTurn(watch), GAP_MS);
inTurn(openPage);
