// Batches that wait in the browser's storage until the ward has acknowledged them.
"use strict";

const REPORT_EVERY_MS = 30_000;
const PAUSE_MS = [1000, 15_000]; // between requests: at first, and after many failures
const MOST_BATCHES = 20;

/** One request to the ward. It rejects if there is no answer within `wait_ms`. */
async function postReport(token, batches, wait_ms = 20_000) {
  const battery = await navigator.getBattery?.().catch(() => null);
  const status = battery ? { battery_percent: 100 * battery.level, plugged_in: battery.charging } : {};
  return fetch("/api/v1/reports", {
    method: "POST",
    headers: { Authorization: `Bearer ${token}`, "Content-Type": "application/json" },
    body: JSON.stringify({ clock_ms: Date.now(), status, batches }),
    credentials: "omit",
    signal: AbortSignal.timeout(wait_ms),
  });
}

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** One device's. An entry is {format, state, batch}, under a key that a growing batch keeps. */
class Outbox {
  static FORMAT = 1;

  constructor(token, onReceipt, onChange) {
    Object.assign(this, { token, onReceipt, onChange, prefix: `coughkit batch ${token.split(".")[0]} `, trouble: "", most: MOST_BATCHES });
    for (const [, { batch }] of this.entries()) this.put(batch, "ready"); // what an earlier visit left
  }

  put(batch, state) {
    const key = `${this.prefix}${batch.stream} ${batch.from_ms}`;
    localStorage.setItem(key, JSON.stringify({ format: Outbox.FORMAT, state, batch }));
    if (state === "ready") this.wake?.();
  }

  entries(state) {
    const keys = Object.keys(localStorage).filter((key) => key.startsWith(this.prefix));
    const stored = keys.map((key) => [key, JSON.parse(localStorage.getItem(key))]);
    const all = stored.filter(([, entry]) => entry.format <= Outbox.FORMAT); // a later release's entries wait for it
    const began = ([, { batch }]) => batch.origin_ms + batch.from_ms;
    return all.filter(([, entry]) => !state || entry.state === state).sort((one, other) => began(one) - began(other));
  }

  get waiting() {
    return this.entries().filter(([, entry]) => entry.state !== "growing").length;
  }

  /** Sends for as long as the page is open. With no batches, a report says that the device is alive. */
  async run() {
    addEventListener("online", () => this.hurry?.());
    for (let pause_ms = PAUSE_MS[0]; ; ) {
      const isDelivered = await this.send();
      this.onChange();
      pause_ms = isDelivered ? PAUSE_MS[0] : Math.min(2 * pause_ms, PAUSE_MS[1]);
      await Promise.race([sleep(pause_ms), new Promise((resolve) => (this.hurry = resolve))]);
      if (isDelivered && !this.entries("ready").length) {
        await Promise.race([sleep(2 * REPORT_EVERY_MS), new Promise((resolve) => (this.wake = resolve))]);
      }
    }
  }

  async send() {
    const chosen = this.entries("ready").slice(0, this.most);
    let answer, receipt;
    try {
      answer = await postReport(this.token, chosen.map(([, entry]) => entry.batch));
      receipt = await answer.json();
    } catch {
      this.trouble = "The ward cannot be reached. Counts wait here, and will be sent.";
      return false;
    }
    if (answer.ok && Number.isInteger(receipt?.stored_ms)) { // a network's login page answers 200 too
      for (const [key] of chosen) localStorage.removeItem(key);
      this.most = MOST_BATCHES;
      this.trouble = "";
      this.onReceipt(receipt);
      return true;
    }
    if ([413, 422].includes(answer.status)) { // narrows down to the batch at fault
      if (chosen.length === 1) this.put(chosen[0][1].batch, "refused");
      this.most = Math.max(1, chosen.length >> 1);
    }
    this.trouble = answer.status === 401 ? "This phone is no longer paired. Scan a new QR code for the same bed." : `The ward answered: ${receipt?.detail ?? answer.status}`;
    return false;
  }
}

/** Cuts one stream into batches. The growing one is stored too, so that a reload loses only seconds. */
class Batcher {
  constructor(outbox) {
    const stream = Array.from(crypto.getRandomValues(new Uint32Array(3)), (part) => part.toString(16).padStart(8, "0")).join("");
    Object.assign(this, { outbox, stream, from_ms: 0, candidates: [] });
  }

  /** All the candidates that start before `settled_s` have now been given. */
  add(candidates, settled_s, origin_ms, isLast) {
    this.candidates.push(...candidates.map(({ at_s, score }) => ({ at_ms: Math.round(1000 * at_s), score })));
    const to_ms = Math.floor(1000 * settled_s);
    if (to_ms <= this.from_ms) return;
    const isReady = isLast || to_ms - this.from_ms >= REPORT_EVERY_MS;
    const batch = {
      stream: this.stream,
      origin_ms: Math.round(origin_ms),
      by_device_clock: true,
      from_ms: this.from_ms,
      to_ms,
      threshold: MODEL.threshold,
      candidates: this.candidates.filter((candidate) => candidate.at_ms < to_ms),
      model: MODEL.name.slice(0, 64),
    };
    this.outbox.put(batch, isReady ? "ready" : "growing");
    if (isReady) [this.from_ms, this.candidates] = [to_ms, this.candidates.filter((candidate) => candidate.at_ms >= to_ms)];
  }
}
