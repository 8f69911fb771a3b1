// From blocks of audio to coughs and monitored time. A new stream starts after every break.
"use strict";

const LIVE_PIECE_S = 2;
const GAP_MS = 2000; // audio that is this late has a hole in it
const MAX_DRIFT = 0.001;
const DEAD_S = 30; // of digital silence, which no real room gives
const DEAD_RANGE = 5 / 32768;

function isStill(samples) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of samples) [low, high] = [Math.min(low, value), Math.max(high, value)];
  return high - low <= DEAD_RANGE;
}

/** Adds what it counts to `tally`. `outbox` may be null. */
class Listener {
  constructor(network, tally, outbox) {
    Object.assign(this, { network, tally, outbox, take: null, isDead: false, last_audio_ms: 0, woke_ms: 0 });
  }

  async hear({ samples, rate, end_ms }) {
    const length_ms = (1000 * samples.length) / rate;
    const late_ms = this.take ? end_ms - length_ms - this.take.origin_ms - 1000 * this.take.counter.seconds : 0;
    // A block that waited long was captured while the page was suspended.
    if (Date.now() - end_ms > GAP_MS) this.woke_ms = Date.now();
    const isStale = end_ms <= this.woke_ms && this.woke_ms <= Date.now(); // unless the clock was set back
    if (isStale || Math.abs(late_ms) > GAP_MS) await this.end();
    if (isStale) return;
    const still = isStill(samples);
    [this.last_audio_ms, this.isDead] = [Date.now(), still && !this.take];
    if (this.isDead) return;
    if (this.take) this.take.origin_ms += Math.max(-MAX_DRIFT * length_ms, Math.min(late_ms, MAX_DRIFT * length_ms));
    const take = (this.take ??= this.begin(rate, end_ms - length_ms));
    const candidates = await take.counter.feed(take.resampler.feed(samples));
    if (!still) take.sounded_s = take.counter.seconds;
    this.keep(candidates, Math.min(take.counter.settled_s, take.sounded_s), false); // a silence may yet prove long
    if (take.counter.seconds - take.sounded_s >= DEAD_S) await this.end();
  }

  async end() {
    if (!this.take) return;
    const { counter, sounded_s } = this.take;
    try {
      this.keep(await counter.finish(), sounded_s, true);
    } finally {
      this.take = null;
    }
  }

  begin(rate, origin_ms) {
    return {
      origin_ms,
      resampler: new Resampler(rate, MODEL.sample_rate),
      counter: new StreamingCounter(this.network, LIVE_PIECE_S),
      batcher: this.outbox && new Batcher(this.outbox),
      sounded_s: 0,
      covered_s: 0,
    };
  }

  keep(candidates, covered_s, isLast) {
    const { take } = this;
    if (isLast || covered_s > take.covered_s || candidates.length) take.batcher?.add(candidates, covered_s, take.origin_ms, isLast);
    const coughs = candidates.filter((candidate) => candidate.score >= MODEL.threshold);
    this.tally.add(take.origin_ms, take.covered_s, covered_s, coughs);
    take.covered_s = Math.max(take.covered_s, covered_s);
  }
}
