// One span of a recording: its picture, its sound, and the white line that follows the sound.

import { ask } from "./api.js";
import { $ } from "./page.js";

const KEPT = 12;
const MARGIN_S = 0.4; // of sound beyond the picture, so that a cough at its edge is heard whole
const QUICKEST_REACTION_S = 0.15;
const fetched = new Map();
let context, playing, shown;
let line = { at_s: 0 }; // where playing stopped, with the `since_s` of its start; or where one pointed

/** Starts fetching a span, so that it is there when it is wanted. */
export function prefetch(span) {
  const key = JSON.stringify(span);
  if (!fetched.has(key)) {
    context ??= new AudioContext();
    const wider = { ...span, start_s: span.start_s - MARGIN_S, end_s: span.end_s + MARGIN_S };
    const sound = ask("sound", wider).then((wav) => wav.arrayBuffer()).then((bytes) => context.decodeAudioData(bytes));
    const both = Promise.all([sound, ask("picture", span)]);
    both.catch(() => fetched.delete(key));
    fetched.set(key, both);
    if (fetched.size > KEPT) fetched.delete(fetched.keys().next().value);
  }
  return fetched.get(key);
}

export async function showClip(span) {
  const key = JSON.stringify(span);
  if (shown?.key === key) return;
  const [sound, picture] = await prefetch(span);
  stop();
  URL.revokeObjectURL($("picture").src);
  $("picture").src = URL.createObjectURL(picture);
  $("frame").style.setProperty("--seconds", span.end_s - span.start_s);
  shown = { ...span, key, sound, played_s: span.start_s };
  leaveLine({ at_s: span.start_s, since_s: span.start_s });
}

export const share = (at_s) => (at_s - shown.start_s) / (shown.end_s - shown.start_s);
export const timeAt = (part) => shown.start_s + part * (shown.end_s - shown.start_s);
export const isPlaying = () => Boolean(playing);
export const cursor = () => (playing ? Math.min(playing.from_s + context.currentTime - playing.began, playing.to_s) : line.at_s);

/** What the reviewer means by "here": a point, or else the sound that was played last. */
export function moment() {
  if (playing) return { at_s: cursor(), since_s: playing.from_s };
  // A sound at the very end of what was played could not have been answered any sooner.
  return { at_s: line.at_s + (line.ranOut ? QUICKEST_REACTION_S : 0), since_s: line.since_s };
}

/** How far the clip has been played without a gap, in however many pieces. */
export function playedTo() {
  if (playing && playing.from_s <= shown.played_s + 0.05) shown.played_s = Math.max(shown.played_s, cursor());
  return shown.played_s;
}

export const wasPlayed = () => playedTo() >= shown.end_s;

export function pointAt(at_s) {
  stop();
  leaveLine({ at_s: Math.min(Math.max(at_s, shown.start_s), shown.end_s - 0.01) });
}

/** `atEnd` is called unless playing is stopped first. */
export function play(from_s, to_s = Infinity, atEnd = () => {}) {
  stop();
  context.resume();
  const first_s = shown.start_s - MARGIN_S;
  [from_s, to_s] = [Math.max(from_s, first_s), Math.min(to_s, shown.end_s + MARGIN_S)];
  const source = new AudioBufferSourceNode(context, { buffer: shown.sound });
  source.connect(context.destination);
  source.start(0, from_s - first_s, Math.max(to_s - from_s, 0));
  const run = (playing = { source, from_s, to_s, began: context.currentTime });
  source.onended = () => {
    if (playing !== run) return;
    run.began = -Infinity; // the clock may lag behind the sound
    stop();
    line.ranOut = true;
    atEnd();
  };
  const follow = () => {
    if (playing !== run) return;
    drawLine(cursor());
    requestAnimationFrame(follow);
  };
  follow();
}

export function stop() {
  if (!playing) return;
  playedTo();
  leaveLine(moment());
  playing.source.stop();
  playing = null;
}

function leaveLine(place) {
  line = place;
  drawLine(place.at_s);
}

/** On a phone the picture is wider than the screen, and keeps up with the line. */
function drawLine(at_s) {
  const part = Math.min(Math.max(share(at_s), 0), 1);
  $("cursor").style.left = `${100 * part}%`;
  const frame = $("frame");
  const x = part * $("clip").offsetWidth;
  if (playing) frame.scrollLeft = x - 0.7 * frame.clientWidth;
  else if (x < frame.scrollLeft || x > frame.scrollLeft + frame.clientWidth) frame.scrollLeft = x - frame.clientWidth / 2;
}
