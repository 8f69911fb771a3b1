// Keeps the screen on but dark while listening, and keeps a waking tap from pressing anything.
"use strict";

const DIM_AFTER_MS = 15_000;
const GUARD_MS = 800; // without a touch, before the buttons work again: a sleepy hand taps more than once

class BedsideScreen {
  constructor(controls) {
    Object.assign(this, { controls, isListening: false, lock: null });
    for (const kind of ["pointerdown", "pointerup", "keydown"]) addEventListener(kind, () => this.brighten());
    for (const kind of ["pointerup", "keydown", "visibilitychange"]) addEventListener(kind, () => this.isListening && this.keepOn());
  }

  get isKeptOn() {
    return Boolean(this.lock && !this.lock.released);
  }

  /** Call it within a tap, before anything is awaited: WebKit refuses it otherwise. */
  async keepOn() {
    if (this.isKeptOn || this.isAsking || document.hidden) return;
    this.isAsking = true;
    this.lock = await navigator.wakeLock?.request("screen").catch(() => null);
    this.isAsking = false;
  }

  setListening(isListening) {
    this.isListening = isListening;
    if (!isListening) this.lock?.release();
    this.brighten();
  }

  /** The buttons do nothing for a moment. */
  guard() {
    if (this.controls.contains(document.activeElement)) this.focused = document.activeElement;
    this.controls.inert = true;
    clearTimeout(this.guarding);
    this.guarding = setTimeout(() => {
      this.controls.inert = false;
      this.focused?.focus();
      this.focused = null;
    }, GUARD_MS);
  }

  brighten() {
    document.body.classList.remove("asleep");
    if (this.controls.inert) this.guard();
    clearTimeout(this.dimming);
    if (this.isListening) this.dimming = setTimeout(() => this.dim(), DIM_AFTER_MS);
  }

  dim() {
    clearTimeout(this.guarding);
    this.controls.inert = true;
    document.body.classList.add("asleep");
  }
}
