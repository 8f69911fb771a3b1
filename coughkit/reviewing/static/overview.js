// The first screen: the nights to choose from, and the results so far.

import { $, element } from "./page.js";

function nightRow(night, number, choose) {
  const title = [night.patient, night.title].filter(Boolean).join(", ");
  const row = element("li");
  const done = `Counted: ${night.coughs}. Corrected: ${night.corrected}. Decided: ${night.decided}. Stretches heard: ${night.heard}.`;
  row.append(element("b", title), element("span", done, "note"));
  for (const [label, sampling] of [["Candidates", false], ["Random sample", true]]) {
    const button = element("button", label, sampling ? "quiet" : "");
    button.onclick = () => choose({ number, title, sampling });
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

/** `choose` is called with a night's number and title, and whether its random sample is wanted. */
export function drawOverview({ lead, nights, sections }, choose) {
  const rows = nights.map((night, number) => nightRow(night, number, choose));
  $("lead").textContent = lead;
  $("nights").replaceChildren(...rows.filter((_, number) => !nights[number].outside));
  $("outside").replaceChildren(...rows.filter((_, number) => nights[number].outside));
  $("other-audio").hidden = !$("outside").children.length;
  $("results").replaceChildren(...sections.flatMap((section) => [element("h2", section.title), ...section.blocks.flatMap(block)]));
}
