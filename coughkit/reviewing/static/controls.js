// Keys, clicks and taps.

import * as clip from "./clip.js";
import { addMissed, decide, finishStretch, undo } from "./deciding.js";
import { playSelected, select, step, togglePlay } from "./listening.js";
import { night, span } from "./night.js";
import { $, inTurn } from "./page.js";

const NUDGE_S = 0.05, DOUBLE_TAP_MS = 400, DOUBLE_TAP_PX = 40;
const ALWAYS = { z: undo, ArrowLeft: () => step(-1), ArrowRight: () => step(1) };
const WITH_A_CLIP = {
  y: (moment) => decide("cough", moment),
  n: (moment) => decide("not", moment),
  u: (moment) => decide("unsure", moment),
  m: addMissed,
  r: playSelected,
  " ": togglePlay,
  ",": () => clip.pointAt(clip.cursor() - NUDGE_S),
  ".": () => clip.pointAt(clip.cursor() + NUDGE_S),
  Enter: finishStretch,
};

function press(key) {
  const moment = clip.moment(); // now, and not when its turn comes
  inTurn(() => {
    if (!night) return;
    if (key !== "z") night.offered = null;
    return (ALWAYS[key] ?? (span() && WITH_A_CLIP[key]))?.(moment);
  });
}

addEventListener("keydown", (event) => {
  const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  const isForButton = (key === "Enter" || key === " ") && event.target.closest("button");
  if (isForButton && event.repeat) event.preventDefault();
  if (!night || isForButton || event.ctrlKey || event.metaKey || event.altKey || !(key in ALWAYS || key in WITH_A_CLIP)) return;
  event.preventDefault();
  if (!event.repeat || key === "," || key === ".") press(key); // a held key must not decide unplayed sounds
});

// The second half of a double click or tap would land on the next sound, or on the next screen.
let lastTap = null;
addEventListener("click", (event) => {
  const isTap = event.detail > 0 && event.pointerType !== "mouse";
  const isNear = lastTap && Math.hypot(event.clientX - lastTap.clientX, event.clientY - lastTap.clientY) < DOUBLE_TAP_PX;
  const isSecond = event.detail > 1 || (isTap && isNear && event.timeStamp - lastTap.timeStamp < DOUBLE_TAP_MS);
  lastTap = isTap ? event : null;
  if (isSecond && !event.target.closest("[data-repeats]")) event.stopPropagation();
}, { capture: true });

for (const button of document.querySelectorAll("[data-key]")) {
  button.onclick = () => press(button.dataset.key);
  // A clicked button must not keep the focus, or Space would press it again and not play.
  button.onmousedown = (event) => {
    event.preventDefault();
    $("title").focus({ preventScroll: true });
  };
}

$("clip").onclick = ({ target, clientX }) => {
  const box = $("clip").getBoundingClientRect();
  if (target.mark) inTurn(() => select(target.mark));
  else clip.pointAt(clip.timeAt((clientX - box.left) / box.width));
};
