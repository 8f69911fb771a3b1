// A service worker that keeps a copy of the page, so that it can be reloaded with no network.
"use strict";

const CACHE = "coughkit-phone";
const FILES = ["./", "phone.css", ..."runtime model signal counter outbox microphone listener files app".split(" ").map((name) => `${name}.js`)];
const isOurs = (url) => FILES.some((name) => new URL(name, location).href === url.split("#")[0]);

async function fromNetworkOrCache(request) {
  const cache = await caches.open(CACHE);
  const answer = await fetch(request).catch(() => Response.error());
  if (!answer.ok) return (await cache.match(request)) ?? answer;
  await cache.put(request, answer.clone());
  return answer;
}

addEventListener("install", (event) => event.waitUntil(caches.open(CACHE).then((cache) => cache.addAll(FILES)).then(() => skipWaiting())));
addEventListener("activate", (event) => event.waitUntil(clients.claim()));
addEventListener("fetch", (event) => isOurs(event.request.url) && event.respondWith(fromNetworkOrCache(event.request)));
