// The count that the page shows. It is kept in the browser's storage, so that a reload loses nothing.
"use strict";

const STORE_EVERY_MS = 5000; // a cough is stored at once
const SEAM_MS = 500;

/**
 * `live` is the microphone's count: `coughs` with `time_ms`, `start_s`, `score`, `model` and `threshold`, and
 * the monitored `spans`, as [start_ms, length_s]. `file` is the last file's, which is kept apart.
 */
class Tally {
  static FORMAT = 1;

  constructor(storage, key) {
    const stored = JSON.parse(storage.getItem(key));
    this.isLocked = stored?.format > Tally.FORMAT; // a later release's waits for it
    const { live, file, showsFile } = this.isLocked ? {} : (stored ?? {});
    Object.assign(this, { storage, key, live, file, showsFile, stored_ms: 0 });
  }

  get coughs() {
    return this.live?.coughs ?? [];
  }

  get monitored_s() {
    return this.live?.spans.reduce((sum, [, length_s]) => sum + length_s, 0) ?? 0;
  }

  /** With `coughs` and `monitored_s`, or undefined if nothing has been counted. */
  get shown() {
    return this.showsFile ? this.file : this.live && { coughs: this.coughs, monitored_s: this.monitored_s };
  }

  /** Go on with the microphone's count, or begin one. */
  resume() {
    this.live ??= { coughs: [], spans: [], models: [] };
    this.showsFile = false;
    this.noteModel(MODEL.name);
  }

  noteModel(name) {
    if (this.live && name && !this.live.models.includes(name)) this.live.models.push(name);
  }

  /** The stream that began at `origin_ms` has now been monitored to `to_s`, and had these new coughs. */
  add(origin_ms, from_s, to_s, coughs) {
    const { live } = this;
    const before_s = this.monitored_s - from_s;
    for (const { at_s, score } of coughs) {
      const time_ms = Math.round(origin_ms + 1000 * at_s);
      live.coughs.push({ time_ms, start_s: Number((before_s + at_s).toFixed(3)), score, model: MODEL.name, threshold: MODEL.threshold });
    }
    if (to_s > from_s) {
      const [last, start_ms] = [live.spans.at(-1), Math.round(origin_ms + 1000 * from_s)];
      if (last && Math.abs(last[0] + 1000 * last[1] - start_ms) < SEAM_MS) last[1] += to_s - from_s;
      else live.spans.push([start_ms, to_s - from_s]);
    }
    if (coughs.length || Math.abs(Date.now() - this.stored_ms) > STORE_EVERY_MS) this.store();
  }

  /** Drops what was counted before a new patient came. */
  startFrom(start_ms) {
    const { live, monitored_s } = this;
    if (!live) return;
    const cut = ([first_ms, length_s]) => [Math.max(first_ms, start_ms), length_s - Math.max(start_ms - first_ms, 0) / 1000];
    live.spans = live.spans.map(cut).filter(([, length_s]) => length_s > 0);
    live.coughs = live.coughs.filter((cough) => cough.time_ms >= start_ms);
    const dropped_s = monitored_s - this.monitored_s;
    for (const cough of live.coughs) cough.start_s = Math.max(cough.start_s - dropped_s, 0);
    live.models = [...new Set([...live.coughs.map((cough) => cough.model), MODEL.name])];
    this.store();
  }

  /** Forgets the count that is shown, and shows the other if there is one. */
  clear() {
    this[this.showsFile ? "file" : "live"] = undefined;
    this.showsFile = Boolean(this.file);
    this.store();
  }

  store() {
    const { live, file, showsFile } = this;
    this.stored_ms = Date.now();
    try {
      if (!this.isLocked) this.storage.setItem(this.key, JSON.stringify({ format: Tally.FORMAT, live, file, showsFile }));
      this.isUnkept = this.isLocked;
    } catch {
      this.isUnkept = true; // the storage is full; counting goes on
    }
  }

  csv() {
    const cell = (text) => `"${text.replace(/^[=+\-@]/, "'$&").replaceAll('"', '""')}"`;
    const time = (ms) => (ms ? new Date(ms).toISOString() : "");
    const rows = this.shown.coughs.map((cough) => [cough.start_s.toFixed(3), cough.score, time(cough.time_ms), cell(cough.model), cough.threshold]);
    return [["start_s", "score", "time_utc", "model", "threshold"], ...rows].map((row) => `${row}\n`).join("");
  }
}
