// Putting the open night on screen.

import * as clip from "./clip.js";
import { around, marksInView, night, span, spanOf, stretch, stretchesLeft, timeText, unansweredInView, undecidedAfter } from "./night.js";
import { $, element } from "./page.js";

const AHEAD = 3;
export const VERDICTS = {
  cough: { sign: "✓", words: "a cough" },
  not: { sign: "✕", words: "not a cough" },
  unsure: { sign: "?", words: "unsure" },
};

function aboutText(mark) {
  if (!mark) {
    if (!clip.wasPlayed()) return "Listen, and add any cough that has no mark. Playing pauses at each mark.";
    return unansweredInView().length ? "Some marks still need an answer." : "Add any cough that has no mark, then go to the next stretch.";
  }
  const said = mark.verdict ? `You said: ${VERDICTS[mark.verdict].words}.` : "Is it a cough?";
  if (mark.score === null) return `${said} The counter did not notice this sound.`;
  return `${said} It scored ${mark.score.toFixed(2)}, and was ${mark.counted ? "counted" : "not counted"}.`;
}

function progressText() {
  if (night.sampling) {
    const left = stretchesLeft().length;
    const total = night.stretches.length;
    return `Random sample: ${total - left} of ${total} stretches heard in full.${left ? " You can stop after any of them." : ""}`;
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
  return Object.assign(box, { mark });
}

/** The part of `draw` that needs nothing from the server. */
export function drawMarks() {
  $("about").textContent = aboutText(night.selected);
  $("marks").replaceChildren(...marksInView().map(markElement));
}

export async function draw() {
  const shown = span();
  $("progress").textContent = progressText() + (shown ? "" : " Nothing is left here: go back to all nights.");
  $("heard").hidden = !stretch();
  if (shown) await clip.showClip(shown);
  $("work").hidden = !shown; // no sooner, or a tap could land on the last night's picture, or on none
  if (!shown) return clip.stop();
  drawMarks();
  $("file").textContent = night.recordings[shown.recording].file;
  $("from").textContent = timeText(shown.recording, shown.start_s);
  $("to").textContent = timeText(shown.recording, shown.end_s);
  const ahead = night.sampling ? stretchesLeft().slice(1, 2).map(spanOf) : undecidedAfter(night.selected).slice(0, AHEAD).map(around);
  ahead.forEach(clip.prefetch);
}
