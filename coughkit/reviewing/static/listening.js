// What is played next. A stretch pauses at each mark, so an answer is about the sound just heard.

import * as clip from "./clip.js";
import { draw, drawMarks } from "./drawing.js";
import { marksInView, night, span, stretch, unansweredInView, undecidedAfter } from "./night.js";

const LEAD_S = 0.1, SHORTEST_S = 0.35, LONGEST_S = 0.6;

export function playSelected() {
  const mark = night.selected;
  if (mark) clip.play(mark.start_s - 0.25, Math.max(mark.end_s + 0.1, mark.start_s + 0.5));
}

export async function select(mark) {
  Object.assign(night, { selected: mark, coming: null });
  await draw();
  playSelected();
}

/** After a mark's sound, and before the next mark's. */
function pauseTime(mark) {
  const length_s = Math.min(Math.max(mark.end_s - mark.start_s, SHORTEST_S), LONGEST_S);
  const following = marksInView().find((other) => other.start_s > mark.start_s);
  return Math.min(mark.start_s + length_s, (following?.start_s ?? Infinity) - 0.02);
}

/** Plays the stretch up to the next mark that has no answer, and selects that. */
function playFrom(from_s) {
  night.coming = unansweredInView().find((mark) => mark.start_s >= from_s);
  night.selected = null;
  drawMarks();
  clip.play(from_s, night.coming ? pauseTime(night.coming) : Infinity, () => {
    Object.assign(night, { selected: night.coming, coming: null });
    drawMarks();
  });
}

/** Goes on to whatever is still to be done. */
export async function goOn() {
  if (!night.sampling) return select(undecidedAfter(night.selected)[0]);
  Object.assign(night, { selected: null, coming: null });
  await draw();
  if (!stretch()) return;
  const [unanswered] = unansweredInView();
  if (unanswered) playFrom(Math.min(clip.playedTo(), unanswered.start_s - LEAD_S));
  else if (!clip.wasPlayed()) playFrom(clip.playedTo());
}

export function togglePlay() {
  if (clip.isPlaying()) return clip.stop();
  if (!stretch()) return clip.play(span().start_s, span().end_s);
  return playFrom(clip.cursor() < span().end_s - 0.1 ? clip.cursor() : span().start_s);
}

export function step(by) {
  const order = night.sampling ? (stretch() ? marksInView() : []) : night.marks;
  const place = order.indexOf(night.selected);
  if (!order.length) return night.selected && goOn();
  return select(order.at(place < 0 ? Math.min(by, 0) : (place + by) % order.length));
}
