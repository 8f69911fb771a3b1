// The first screen: the nights to choose from, and the results so far.

import { $, ask, element, enter, inTurn } from "./api.js";
import { leaveNight, openNight } from "./night.js";

function show(screen) {
  for (const id of ["overview", "night"]) $(id).hidden = id !== screen;
  $("back").hidden = screen !== "night";
  $("finish").hidden = !screen;
}

function nightRow(night, number) {
  const title = [night.patient, night.title].filter(Boolean).join(", ");
  const row = element("li");
  const done = `Counted: ${night.coughs}. Decided: ${night.decided}. Stretches heard: ${night.heard}.`;
  row.append(element("b", title), element("span", done, "note"));
  for (const [label, sampling] of [["Candidates", false], ["Random sample", true]]) {
    const button = element("button", label, sampling ? "quiet" : "");
    button.onclick = () => inTurn(async () => {
      await openNight(number, title, sampling);
      show("night");
    });
    row.append(button);
  }
  return row;
}

function block(content) {
  if (typeof content === "string") return [element("p", content, "note")];
  const table = element("table");
  table.insertRow().append(...content.columns.map((name) => element("th", name)));
  for (const cells of content.rows) table.insertRow().append(...cells.map((cell) => element("td", cell)));
  const frame = element("div", "", "scrolls");
  frame.append(table);
  return [frame, ...content.notes.map((note) => element("p", note, "note"))];
}

async function showOverview() {
  leaveNight();
  const { lead, nights, sections } = await ask("overview");
  $("lead").textContent = lead;
  $("nights").replaceChildren(...nights.map(nightRow));
  $("results").replaceChildren(...sections.flatMap((section) => [element("h2", section.title), ...section.blocks.flatMap(block)]));
  show("overview");
  $("nights").querySelector("button").focus({ preventScroll: true });
}

$("back").onclick = () => inTurn(showOverview);
$("finish").onclick = () => inTurn(async () => {
  leaveNight();
  await ask("finish").catch(() => {}); // it may stop before it answers
  show(null);
  $("status").textContent = "Finished. The corrected counts are in the count's folder, in review.html and corrected.csv. You can close this tab.";
});
addEventListener("keydown", (event) => event.key === "Escape" && !$("night").hidden && inTurn(showOverview));
addEventListener("hashchange", () => location.reload());
inTurn(async () => {
  await enter();
  await showOverview();
});
