// One span of a recording: its picture, its sound, and the white line that follows the sound.

import { $, ask } from "./api.js";

const KEPT = 12;
const REACTION_S = [0.1, 0.8];
const fetched = new Map();
let context, playing, shown;
let cursor_s = 0;

/** Starts fetching a span, so that it is there when it is wanted. */
export function prefetch(span) {
  const key = JSON.stringify(span);
  if (!fetched.has(key)) {
    context ??= new AudioContext();
    const sound = ask("sound", span).then((wav) => wav.arrayBuffer()).then((bytes) => context.decodeAudioData(bytes));
    const both = Promise.all([sound, ask("picture", span)]);
    both.catch(() => fetched.delete(key));
    fetched.set(key, both);
    if (fetched.size > KEPT) fetched.delete(fetched.keys().next().value);
  }
  return fetched.get(key);
}

export async function showClip(span) {
  const [sound, picture] = await prefetch(span);
  if (shown?.sound === sound) return;
  stop();
  URL.revokeObjectURL($("picture").src);
  $("picture").src = URL.createObjectURL(picture);
  shown = { ...span, sound, played_s: span.start_s };
  moveCursor(span.start_s);
}

export const share = (at_s) => (at_s - shown.start_s) / (shown.end_s - shown.start_s);
export const timeAt = (part) => shown.start_s + part * (shown.end_s - shown.start_s);
export const isPlaying = () => Boolean(playing);
export const cursor = () => (playing ? Math.min(playing.from_s + context.currentTime - playing.began, playing.to_s) : cursor_s);

/** Whether all of the clip has been played, in however many pieces. */
export function wasPlayed() {
  notePlayed();
  return shown.played_s >= shown.end_s - 0.3;
}

export const firstUnplayed = () => shown.played_s;

function notePlayed() {
  if (playing && playing.from_s <= shown.played_s + 0.05) shown.played_s = Math.max(shown.played_s, cursor());
}

export function moveCursor(at_s) {
  cursor_s = Math.min(Math.max(at_s, shown.start_s), shown.end_s);
  $("cursor").style.left = `${100 * share(cursor_s)}%`;
}

export function play(from_s, to_s = shown.end_s) {
  stop();
  context.resume();
  [from_s, to_s] = [Math.max(from_s, shown.start_s), Math.min(to_s, shown.end_s)];
  const source = new AudioBufferSourceNode(context, { buffer: shown.sound });
  source.connect(context.destination);
  source.start(0, from_s - shown.start_s, Math.max(to_s - from_s, 0));
  const run = (playing = { source, from_s, to_s, began: context.currentTime });
  source.onended = () => playing === run && stop();
  const follow = () => {
    if (playing !== run) return;
    moveCursor(cursor());
    requestAnimationFrame(follow);
  };
  follow();
}

export function stop() {
  if (!playing) return;
  notePlayed();
  moveCursor(cursor());
  playing.source.stop();
  playing = null;
}

/** Where the sound that was just played began: the steepest rise within a person's reaction time. */
export function onsetBefore(at_s) {
  const samples = shown.sound.getChannelData(0);
  const rate = shown.sound.sampleRate;
  const level = (from_s) => {
    const first = Math.max(0, Math.round((from_s - shown.start_s) * rate));
    return Math.sqrt(samples.subarray(first, first + 0.04 * rate).reduce((sum, value) => sum + value * value, 0));
  };
  let best = { at_s, rise: -Infinity };
  for (let time_s = Math.max(at_s - REACTION_S[1], shown.start_s); time_s < at_s - REACTION_S[0]; time_s += 0.01) {
    const rise = level(time_s) - level(time_s - 0.04);
    if (rise > best.rise) best = { at_s: time_s, rise };
  }
  return best.at_s;
}
