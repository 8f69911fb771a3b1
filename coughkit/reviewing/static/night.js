// The night that this tab has open, and what follows from its marks and stretches.

import { ask } from "./api.js";

const BEFORE_S = 1, AFTER_S = 1.6, SAME_SOUND_S = 0.1;

/**
 * What the server gave, with the night's `number`, whether this tab is `sampling`, the `selected`
 * mark, and the `coming` one at which playing will pause. Null in the list of nights.
 */
export let night = null;

export async function loadNight(number, sampling) {
  night = { ...(await ask("open", { night: number })), number, sampling };
}

/** Takes in what was undone, or decided in another tab. */
export async function reloadNight() {
  const { selected, coming } = night;
  Object.assign(night, await ask("open", { night: night.number }));
  Object.assign(night, { selected: selected && (markAt(selected) ?? selected), coming: coming && markAt(coming) });
}

export function closeNight() {
  night = null;
}

export const spanOf = ({ recording, start_s, end_s }) => ({ recording, start_s, end_s });
export const around = (mark) => ({ recording: mark.recording, start_s: mark.start_s - BEFORE_S, end_s: mark.start_s + AFTER_S });
export const stretchesLeft = () => night.stretches.filter((part) => !part.heard);
const holds = (part, mark) => mark.recording === part.recording && part.start_s <= mark.start_s && mark.start_s < part.end_s;

export function markAt({ recording, start_s }) {
  return night.marks.find((mark) => mark.recording === recording && Math.abs(mark.start_s - start_s) <= SAME_SOUND_S);
}

/** The stretch on screen, if any. Undo may show a sound from elsewhere in its place. */
export function stretch() {
  const next = night.sampling ? night.stretches.find((part) => !part.heard) : undefined;
  return next && (!night.selected || holds(next, night.selected)) ? next : undefined;
}

/** What is on screen, if anything. */
export const span = () => (stretch() ? spanOf(stretch()) : night.selected && around(night.selected));

/** A selected sound whose mark was undone is among them, so that it can be added again. */
export function marksInView() {
  const shown = span();
  const marks = new Set([...night.marks, night.selected].filter((mark) => mark && holds(shown, mark)));
  return [...marks].sort((one, other) => one.start_s - other.start_s);
}

export const unansweredInView = () => marksInView().filter((mark) => !mark.verdict && mark.score !== null);

export function undecidedAfter(mark) {
  const place = night.marks.indexOf(mark) + 1;
  return [...night.marks.slice(place), ...night.marks.slice(0, place)].filter((other) => !other.verdict);
}

export function timeText(recording, at_s) {
  const [from_s, clock_s] = night.recordings[recording].clocks.findLast(([since_s]) => since_s <= Math.max(at_s, 0)) ?? [];
  const seconds = Math.floor(clock_s === undefined ? Math.max(at_s, 0) : (clock_s + at_s - from_s + 86400) % 86400);
  const two = (value) => String(Math.floor(value)).padStart(2, "0");
  return `${two(seconds / 3600)}:${two((seconds / 60) % 60)}:${two(seconds % 60)}`;
}
