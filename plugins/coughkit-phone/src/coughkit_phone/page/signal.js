// Resampling and power spectra, as coughkit does them in Python.
"use strict";

function joined(first, second) {
  const both = new Float32Array(first.length + second.length);
  both.set(first);
  both.set(second, first.length);
  return both;
}

/** A windowed-sinc resampler for a stream. Browsers differ in whether they will do it for a microphone. */
class Resampler {
  static ZEROS = 24;
  static PHASES = 128;

  constructor(fromRate, toRate) {
    this.step = fromRate / toRate;
    const cutoff = 0.95 / Math.max(this.step, 1);
    this.reach = Math.ceil(Resampler.ZEROS / cutoff);
    this.kernels = Array.from({ length: Resampler.PHASES + 1 }, (_, phase) =>
      Float32Array.from({ length: 2 * this.reach }, (_, tap) => {
        const distance = tap - this.reach + 1 - phase / Resampler.PHASES;
        const turn = (Math.PI * distance) / this.reach;
        const taper = 0.42 + 0.5 * Math.cos(turn) + 0.08 * Math.cos(2 * turn);
        return taper * (distance ? Math.sin(Math.PI * cutoff * distance) / (Math.PI * distance) : cutoff);
      }),
    );
    this.held = new Float32Array(this.reach);
    this.position = this.reach;
  }

  feed(samples) {
    if (this.step === 1) return samples;
    const held = joined(this.held, samples);
    const made = new Float32Array(Math.max(0, Math.ceil((held.length - this.reach - this.position) / this.step)));
    for (let index = 0; index < made.length; index++) {
      const at = this.position + index * this.step;
      const kernel = this.kernels[Math.round((at % 1) * Resampler.PHASES)];
      const first = Math.floor(at) - this.reach + 1;
      let sum = 0;
      for (let tap = 0; tap < kernel.length; tap++) sum += kernel[tap] * (held[first + tap] ?? 0);
      made[index] = sum;
    }
    const next = this.position + made.length * this.step;
    const spent = Math.floor(next) - this.reach;
    [this.held, this.position] = [held.slice(spent), next - spent];
    return made;
  }
}

/** Hann-windowed power spectra of centred frames. `n_fft` is a power of two. */
class Spectrum {
  constructor({ n_fft, window, hop }) {
    Object.assign(this, { size: n_fft, hop, bins: n_fft / 2 + 1 });
    const left = (n_fft - window) >> 1;
    const table = (length, value) => Float64Array.from({ length }, (_, index) => value(index));
    this.taper = table(n_fft, (i) => (i >= left && i < left + window ? 0.5 - 0.5 * Math.cos((2 * Math.PI * (i - left)) / window) : 0));
    this.cosines = table(n_fft / 2, (i) => Math.cos((2 * Math.PI * i) / n_fft));
    this.sines = table(n_fft / 2, (i) => -Math.sin((2 * Math.PI * i) / n_fft));
    this.reversed = new Uint32Array(n_fft);
    for (let i = 1; i < n_fft; i++) this.reversed[i] = (this.reversed[i >> 1] >> 1) | (i & 1 ? n_fft >> 1 : 0);
  }

  /** Samples -> frames x bins, row after row. */
  power(samples) {
    const { size, hop, bins, taper, reversed } = this;
    const padded = new Float32Array(samples.length + size);
    padded.set(samples, size / 2);
    const frames = Math.floor(samples.length / hop) + 1;
    const power = new Float32Array(frames * bins);
    const [real, imaginary] = [new Float64Array(size), new Float64Array(size)];
    for (let frame = 0; frame < frames; frame++) {
      for (let i = 0; i < size; i++) real[reversed[i]] = padded[frame * hop + i] * taper[i];
      this.transform(real, imaginary.fill(0));
      for (let bin = 0; bin < bins; bin++) power[frame * bins + bin] = real[bin] ** 2 + imaginary[bin] ** 2;
    }
    return power;
  }

  /** An FFT in place, of values in bit-reversed order. */
  transform(real, imaginary) {
    const { size, cosines, sines } = this;
    for (let half = 1; half < size; half *= 2) {
      const stride = size / (2 * half);
      for (let first = 0; first < size; first += 2 * half) {
        for (let k = 0; k < half; k++) {
          const low = first + k, high = low + half;
          const x = real[high] * cosines[k * stride] - imaginary[high] * sines[k * stride];
          const y = real[high] * sines[k * stride] + imaginary[high] * cosines[k * stride];
          real[high] = real[low] - x;
          imaginary[high] = imaginary[low] - y;
          real[low] += x;
          imaginary[low] += y;
        }
      }
    }
  }
}
