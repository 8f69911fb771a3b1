// The streaming counter: overlapping pieces on a fixed grid, then a cough at each peak of the onset score.
"use strict";

const LOWEST_SCORE = 0.1; // a ward may count at any threshold from here up

function decoded(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return bytes;
}

function unpacked(base64) {
  return new Response(new Blob([decoded(base64)]).stream().pipeThrough(new DecompressionStream("gzip"))).arrayBuffer();
}

const scriptAddress = (source) => URL.createObjectURL(new Blob([source], { type: "text/javascript" }));

/** Gives a function from samples at the model's rate to an onset score for each step. */
async function loadNetwork() {
  const ort = await import(scriptAddress(await unpacked(RUNTIME.module)));
  Object.assign(ort.env.wasm, { wasmBinary: await unpacked(RUNTIME.wasm), numThreads: 1 });
  const session = await ort.InferenceSession.create(decoded(MODEL.graph));
  const spectrum = new Spectrum(MODEL);
  return async (samples) => {
    const power = spectrum.power(samples);
    const input = new ort.Tensor("float32", power, [1, power.length / spectrum.bins, spectrum.bins]);
    const [scores] = Object.values(await session.run({ power: input }));
    return scores.data.filter((_, index) => index % 2);
  };
}

class StreamingCounter {
  constructor(network, piece_s) {
    const steps = (seconds) => Math.ceil(seconds / MODEL.step_s);
    this.network = network;
    this.stepSamples = Math.round(MODEL.step_s * MODEL.sample_rate);
    [this.piece, this.margin] = [steps(piece_s), steps(MODEL.context_s)];
    this.reach = Math.max(1, Math.round(MODEL.min_gap_s / MODEL.step_s));
    this.held = new Float32Array(this.margin * this.stepSamples); // silence stands before the start
    this.scores = new Float32Array(this.reach).fill(-1); // from `reach` steps before `settled`
    this.samples = this.scored = this.settled = 0;
  }

  get seconds() {
    return this.samples / MODEL.sample_rate;
  }

  /** Every candidate that starts before this has been returned. */
  get settled_s() {
    return Math.min(this.settled * MODEL.step_s, this.seconds);
  }

  /** Returns the candidates that are now certain, each with `at_s` and `score`. */
  async feed(samples) {
    this.held = joined(this.held, samples);
    this.samples += samples.length;
    while (this.held.length >= (this.piece + 2 * this.margin) * this.stepSamples) await this.score(this.piece);
    return this.peaks();
  }

  async finish() {
    const left = Math.ceil(this.samples / this.stepSamples) - this.scored;
    this.held = joined(this.held, new Float32Array((this.margin + 1) * this.stepSamples));
    if (left > 0) await this.score(left);
    this.scores = joined(this.scores, new Float32Array(this.reach).fill(-1));
    return this.peaks();
  }

  async score(steps) {
    const scores = await this.network(this.held.subarray(0, (steps + 2 * this.margin) * this.stepSamples));
    this.scores = joined(this.scores, scores.subarray(this.margin, this.margin + steps));
    this.held = this.held.subarray(steps * this.stepSamples);
    this.scored += steps;
  }

  peaks() {
    const { scores, reach } = this;
    const candidates = [];
    let index = reach;
    for (; index + reach < scores.length; index++, this.settled++) {
      const score = scores[index];
      const isPeak = (other, place) => (place < reach ? other < score : other <= score);
      if (score >= Math.min(LOWEST_SCORE, MODEL.threshold) && scores.subarray(index - reach, index + reach + 1).every(isPeak)) {
        candidates.push({ at_s: this.settled * MODEL.step_s, score: Math.floor(score * 1e4 + 1e-3) / 1e4 });
      }
    }
    this.scores = scores.slice(index - reach);
    return candidates;
  }
}
