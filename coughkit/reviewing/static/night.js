// Reviewing one night: its candidates one by one, or the stretches of its random sample.

import { $, ask, element, inTurn } from "./api.js";
import * as clip from "./clip.js";

const BEFORE_S = 1, AFTER_S = 1.6, USUAL_COUGH_S = 0.35, SAME_SOUND_S = 0.12, NUDGE_S = 0.05, AHEAD = 3;
const VERDICTS = {
  cough: { sign: "✓", words: "a cough" },
  not: { sign: "✕", words: "not a cough" },
  unsure: { sign: "?", words: "unsure" },
};
let night = null; // what the server gave, with `number`, `sampling` and the `selected` mark

const spanOf = ({ recording, start_s, end_s }) => ({ recording, start_s, end_s });
const around = (mark) => ({ recording: mark.recording, start_s: mark.start_s - BEFORE_S, end_s: mark.start_s + AFTER_S });
const stretch = () => night.stretches.find((part) => !part.heard);
const span = () => (night.sampling ? stretch() && spanOf(stretch()) : night.selected && around(night.selected));
const lacksVerdict = (mark) => mark.counted && !mark.verdict;
const undecidedAfter = (mark) => {
  const place = night.marks.indexOf(mark) + 1;
  return [...night.marks.slice(place), ...night.marks.slice(0, place)].filter((other) => !other.verdict);
};

function marksInView() {
  const { recording, start_s, end_s } = span();
  const inside = night.marks.filter((mark) => mark.recording === recording && start_s <= mark.start_s && mark.start_s < end_s);
  return inside.sort((one, other) => one.start_s - other.start_s);
}

function timeText(recording, at_s) {
  const [from_s, clock_s] = night.recordings[recording].clocks.findLast(([since_s]) => since_s <= Math.max(at_s, 0)) ?? [];
  const seconds = Math.floor(clock_s === undefined ? Math.max(at_s, 0) : (clock_s + at_s - from_s + 86400) % 86400);
  const two = (value) => String(Math.floor(value)).padStart(2, "0");
  return `${two(seconds / 3600)}:${two((seconds / 60) % 60)}:${two(seconds % 60)}`;
}

function aboutText(mark) {
  if (!mark) return "Listen to all of it, and add any cough that has no mark.";
  const said = mark.verdict ? ` You said: ${VERDICTS[mark.verdict].words}.` : " Is it a cough?";
  if (mark.score === null) return `Added by you.${said}`;
  return `Score ${mark.score.toFixed(2)}, so it was ${mark.counted ? "counted" : "not counted"}.${said}`;
}

function progressText() {
  if (night.sampling) {
    const done = night.stretches.filter((part) => part.heard).length;
    return `Random sample: ${done} of ${night.stretches.length} stretches heard in full.${stretch() ? " You can stop after any of them." : ""}`;
  }
  const left = night.marks.filter((mark) => !mark.verdict);
  const counted = left.filter((mark) => mark.counted).length;
  return `${night.marks.length - left.length} decided. Left: ${counted} counted, and ${left.length - counted} under the threshold of ${night.threshold}.`;
}

function markElement(mark) {
  const kind = mark.verdict ?? (mark.counted ? "" : "faint");
  const box = element("div", VERDICTS[mark.verdict]?.sign ?? "", `mark ${kind} ${mark === night.selected ? "selected" : ""}`);
  box.style.left = `${100 * clip.share(mark.start_s)}%`;
  box.style.width = `${100 * (clip.share(mark.end_s) - clip.share(mark.start_s))}%`;
  box.onclick = (event) => {
    event.stopPropagation();
    inTurn(() => select(mark));
  };
  return box;
}

async function draw() {
  const shown = span();
  $("progress").textContent = progressText() + (shown ? "" : " Nothing is left here: press Esc for the other nights.");
  $("work").hidden = !shown;
  $("heard").hidden = !night.sampling;
  if (!shown) return clip.stop();
  await clip.showClip(shown);
  $("about").textContent = aboutText(night.selected);
  $("marks").replaceChildren(...marksInView().map(markElement));
  $("file").textContent = night.recordings[shown.recording].file;
  $("from").textContent = timeText(shown.recording, shown.start_s);
  $("to").textContent = timeText(shown.recording, shown.end_s);
  const coming = night.sampling
    ? night.stretches.filter((part) => !part.heard).slice(1, 2).map(spanOf)
    : undecidedAfter(night.selected).slice(0, AHEAD).map(around);
  coming.forEach(clip.prefetch);
}

function playSelected() {
  const mark = night.selected;
  if (mark) clip.play(mark.start_s - 0.25, Math.max(mark.end_s + 0.1, mark.start_s + 0.5));
}

async function select(mark) {
  night.selected = mark;
  await draw();
  playSelected();
}

async function startStretch() {
  night.selected = stretch() && marksInView().find(lacksVerdict);
  await draw();
  if (stretch()) clip.play(stretch().start_s);
}

async function decide(verdict) {
  const mark = night.selected;
  if (!mark) return;
  await ask("decide", { ...spanOf(mark), verdict });
  mark.verdict = verdict;
  if (!night.sampling) return select(undecidedAfter(mark)[0]);
  const next = marksInView().find(lacksVerdict);
  if (!clip.isPlaying() && clip.wasPlayed()) return select(next);
  night.selected = next; // the stretch plays on
  return draw();
}

async function addMissed(at_s) {
  const { recording } = span();
  const start_s = Math.round(1000 * Math.max(at_s, 0)) / 1000;
  const near = marksInView().find((other) => Math.abs(other.start_s - start_s) <= SAME_SOUND_S);
  const following = marksInView().find((other) => other.start_s > start_s)?.start_s ?? Infinity;
  const mark = near ?? { recording, start_s, end_s: Math.min(start_s + USUAL_COUGH_S, following), score: null, counted: false };
  await ask("decide", { ...spanOf(mark), verdict: "cough" });
  mark.verdict = "cough";
  if (!near) night.marks.push(mark);
  await draw();
}

async function finishStretch() {
  if (!night.sampling || !stretch()) return;
  if (!clip.wasPlayed()) {
    if (!clip.isPlaying()) clip.play(clip.firstUnplayed());
    throw new Error("Hear it to the end first.");
  }
  const open = marksInView().find(lacksVerdict);
  if (open) {
    await select(open);
    throw new Error("Decide on each counted cough, in blue, first.");
  }
  await ask("decide", { ...spanOf(stretch()), verdict: "heard" });
  stretch().heard = true;
  await startStretch();
}

async function undo() {
  const { undone } = await ask("undo");
  if (!undone) throw new Error("This night has no decision to undo.");
  const isIt = (mark) => mark.recording === undone.recording && Math.abs(mark.start_s - undone.start_s) <= SAME_SOUND_S;
  Object.assign(night, await ask("open", { night: night.number }));
  if (night.sampling) return undone.verdict === "heard" ? startStretch() : select(stretch() && marksInView().find(isIt));
  return select(night.marks.find(isIt) ?? undecidedAfter(null)[0]);
}

function step(by) {
  const order = night.sampling ? (stretch() ? marksInView() : []) : night.marks;
  const place = order.indexOf(night.selected);
  return select(order.at(place < 0 ? Math.min(by, 0) : (place + by) % order.length));
}

function nudge(by_s) {
  clip.stop();
  clip.moveCursor(clip.cursor() + by_s);
}

function togglePlay() {
  if (clip.isPlaying()) return clip.stop();
  const goesOn = night.sampling && clip.cursor() < span().end_s - 0.1;
  return clip.play(goesOn ? clip.cursor() : span().start_s);
}

const ALWAYS = { z: undo, ArrowLeft: () => step(-1), ArrowRight: () => step(1) };
const WITH_A_CLIP = {
  y: () => decide("cough"),
  n: () => decide("not"),
  u: () => decide("unsure"),
  m: () => addMissed(clip.isPlaying() ? clip.onsetBefore(clip.cursor()) : clip.cursor()),
  r: playSelected,
  " ": togglePlay,
  ",": () => nudge(-NUDGE_S),
  ".": () => nudge(NUDGE_S),
  Enter: finishStretch,
};

function press(key) {
  inTurn(() => night && (ALWAYS[key] ?? (span() && WITH_A_CLIP[key]))?.());
}

export async function openNight(number, title, sampling) {
  $("status").textContent = "Reading the night's audio…";
  const watch = setInterval(async () => {
    const { share } = await ask("progress");
    if (!night) $("status").textContent = `Reading the night's audio: ${Math.round(100 * share)}%`;
  }, 500);
  try {
    night = { ...(await ask("open", { night: number })), number, sampling };
  } finally {
    clearInterval(watch);
  }
  $("status").textContent = "";
  $("title").textContent = title;
  await (sampling ? startStretch() : select(undecidedAfter(null)[0]));
}

export function leaveNight() {
  clip.stop();
  night = null;
}

addEventListener("keydown", (event) => {
  const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  if (!night || event.ctrlKey || event.metaKey || event.altKey || !(key in ALWAYS || key in WITH_A_CLIP)) return;
  event.preventDefault();
  if (!event.repeat || key === "," || key === ".") press(key); // a held key must not decide unplayed sounds
});
for (const button of document.querySelectorAll("[data-key]")) button.onclick = () => press(button.dataset.key);
$("clip").onclick = (event) => {
  const box = $("clip").getBoundingClientRect();
  clip.stop();
  clip.moveCursor(clip.timeAt((event.clientX - box.left) / box.width));
};
