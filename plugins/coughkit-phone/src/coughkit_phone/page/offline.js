// A service worker that keeps a copy of the page, so that it can be reloaded with no network, or a silent server.
"use strict";

const CACHE = "coughkit-phone";
const SCRIPTS = "runtime model signal counter outbox microphone listener files tally pairing screen view app";
const FILES = ["./", "phone.css", ...SCRIPTS.split(" ").map((name) => `${name}.js`)];
const WAIT_MS = 2000;
const SILENT_MS = 10_000; // once one file is late, the rest of the page does not wait

let silent_until_ms = 0;

const isOurs = (url) => FILES.some((name) => new URL(name, location).href === url.split("#")[0]);

/** Settles only once the whole file has come, since a server may also fall silent halfway. */
async function fetchAndKeep(cache, request) {
  const answer = await fetch(request);
  if (answer.ok) await cache.put(request, answer.clone());
  return answer;
}

async function fromNetworkOrCache(request) {
  const cache = await caches.open(CACHE);
  const copy = await cache.match(request);
  if (!copy) return fetchAndKeep(cache, request);
  if (Date.now() < silent_until_ms) return copy;
  const late = new Promise((resolve) => setTimeout(resolve, WAIT_MS, "late"));
  const answer = await Promise.race([fetchAndKeep(cache, request).catch(() => null), late]);
  if (answer === "late") silent_until_ms = Date.now() + SILENT_MS;
  return answer?.ok ? answer : copy;
}

addEventListener("install", (event) => event.waitUntil(caches.open(CACHE).then((cache) => cache.addAll(FILES)).then(() => skipWaiting())));
addEventListener("activate", (event) => event.waitUntil(clients.claim()));
addEventListener("fetch", (event) => isOurs(event.request.url) && event.respondWith(fromNetworkOrCache(event.request)));
