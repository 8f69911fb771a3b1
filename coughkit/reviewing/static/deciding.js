// Making decisions and taking them back. A `moment` is where the white line was at the key press.

import { ask } from "./api.js";
import * as clip from "./clip.js";
import { VERDICTS, draw } from "./drawing.js";
import { goOn, select } from "./listening.js";
import { markAt, night, reloadNight, span, spanOf, stretch, timeText, unansweredInView } from "./night.js";
import { say } from "./page.js";

const madeHere = new Set(); // lines of decisions.jsonl
const unmarked = (place) => ({ ...spanOf(place), score: null, counted: false });
const when = (place) => timeText(place.recording, place.start_s);

async function record(place, verdict) {
  madeHere.add((await ask("decide", { ...spanOf(place), verdict })).line);
}

async function judge(mark, verdict) {
  await record(mark, verdict);
  mark.verdict = verdict;
  if (!night.marks.includes(mark)) night.marks.push(mark);
}

export async function decide(verdict, moment) {
  const mark = night.selected ?? (night.coming?.start_s <= moment.at_s ? night.coming : null);
  if (!mark) throw new Error("No mark is selected. For a cough that has no mark, use Missed cough.");
  await judge(mark, verdict);
  await goOn();
}

export async function addMissed(moment) {
  const place = await ask("locate", { ...span(), ...moment });
  const mark = markAt(place) ?? unmarked(place);
  if (mark.verdict === "cough") throw new Error("That cough is marked already. For another, put the white line on it first.");
  await judge(mark, "cough");
  await (mark === night.selected || mark === night.coming ? goOn() : draw());
  say(`Added a cough at ${when(mark)}.`);
}

export async function finishStretch() {
  if (!stretch()) return;
  const isPlayed = clip.wasPlayed();
  if (!isPlayed || unansweredInView().length) {
    if (!clip.isPlaying()) await goOn();
    throw new Error(isPlayed ? "Answer for each mark first, blue or grey." : "Hear it to the end first, and answer for each mark.");
  }
  const finished = stretch();
  try {
    await record(finished, "heard");
    finished.heard = true;
  } catch (error) {
    await reloadNight(); // another tab may have finished it, or undone an answer in it
    await goOn();
    throw error;
  }
  await goOn();
}

function describe(decision) {
  if (decision.verdict === "heard") return `finishing the stretch at ${when(decision)}`;
  return `"${VERDICTS[decision.verdict].words}" at ${when(decision)}`;
}

/** Takes back this tab's latest decision on the night. Any other is shown first, and asked about. */
export async function undo() {
  const { decisions } = await ask("history", { night: night.number });
  const decision = decisions.findLast(({ line }) => madeHere.has(line)) ?? decisions.at(-1);
  if (!decision) throw new Error("This night has no decision to undo.");
  const isAgreed = madeHere.has(decision.line) || night.offered === decision.line;
  night.offered = decision.line;
  try {
    if (isAgreed) await ask("undo", { line: decision.line });
  } finally {
    await reloadNight();
    if (decision.verdict !== "heard") await select(markAt(decision) ?? unmarked(decision));
  }
  if (isAgreed && decision.verdict === "heard") {
    night.sampling = true;
    await goOn();
  }
  say(isAgreed ? `Undone: ${describe(decision)}.` : `The latest decision, ${describe(decision)}, was made earlier or in another tab. Undo again to take it back.`);
}
