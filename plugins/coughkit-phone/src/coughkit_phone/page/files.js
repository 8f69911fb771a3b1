// Counting an audio file. A browser decodes a file whole, so its length is limited.
"use strict";

const MAX_FILE_BYTES = 1e9;
const MAX_FILE_S = 2 * 3600;
const FILE_PIECE_S = 20;

function lengthOf(file) {
  const audio = new Audio(URL.createObjectURL(file));
  return new Promise((resolve) => {
    audio.onloadedmetadata = audio.onerror = () => resolve(Number.isFinite(audio.duration) ? audio.duration : 0);
    setTimeout(() => resolve(0), 5000); // some phones load nothing until it is played
  }).finally(() => URL.revokeObjectURL(audio.src));
}

/** A channel that is wired in opposite phase is turned over, or the mix would be silent. */
function mono(sound) {
  const [mix, ...others] = Array.from({ length: sound.numberOfChannels }, (_, number) => sound.getChannelData(number));
  const product = (one, other) => one.reduce((sum, value, index) => sum + value * other[index], 0);
  for (const channel of others) {
    const sign = product(mix, channel) < -0.5 * Math.sqrt(product(mix, mix) * product(channel, channel)) ? -1 : 1;
    channel.forEach((value, index) => (mix[index] += sign * value));
  }
  return others.length ? mix.map((value) => value / sound.numberOfChannels) : mix;
}

/** The seconds of long digital silence, or all of them if there is nothing else. */
function deadSeconds(samples) {
  const frame = MODEL.sample_rate / 10;
  let [dead, run] = [0, 0];
  for (let first = 0; first < samples.length; first += frame) {
    const part = samples.subarray(first, first + frame);
    if (isStill(part)) run += part.length;
    else [dead, run] = [dead + (run >= DEAD_S * MODEL.sample_rate ? run : 0), 0];
  }
  return (dead + (run >= DEAD_S * MODEL.sample_rate || run === samples.length ? run : 0)) / MODEL.sample_rate;
}

/** Gives `coughs`, `monitored_s` and `dead_s`. `onProgress` is told the share that is done. */
async function countFile(network, file, onProgress) {
  if (file.size > MAX_FILE_BYTES || (await lengthOf(file)) > MAX_FILE_S) {
    throw new Error(`${file.name} is over 2 hours or 1 GB, which is too much for a browser. Use 'coughkit count'.`);
  }
  const decoder = new OfflineAudioContext(1, 1, MODEL.sample_rate);
  const sound = await decoder.decodeAudioData(await file.arrayBuffer()).catch(() => {
    throw new Error(`This browser cannot read ${file.name} as audio. Save it as WAV, MP3 or M4A, or use 'coughkit count'.`);
  });
  const samples = mono(sound);
  const counter = new StreamingCounter(network, FILE_PIECE_S);
  const candidates = [];
  for (let first = 0; first < samples.length; first += FILE_PIECE_S * MODEL.sample_rate) {
    candidates.push(...(await counter.feed(samples.subarray(first, first + FILE_PIECE_S * MODEL.sample_rate))));
    onProgress(counter.samples / samples.length);
    await new Promise((resolve) => setTimeout(resolve)); // lets the page be drawn
  }
  candidates.push(...(await counter.finish()));
  const coughs = candidates.filter((candidate) => candidate.score >= MODEL.threshold).map(({ at_s, score }) => ({ start_s: at_s, score, model: MODEL.name, threshold: MODEL.threshold }));
  const dead_s = deadSeconds(samples);
  return { coughs, dead_s, monitored_s: counter.seconds - dead_s, file: file.name };
}
