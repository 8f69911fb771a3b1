// Requests to `coughkit review`, and the few helpers that every part of the page needs.

export const $ = (id) => document.getElementById(id);

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

export async function ask(action, request = {}) {
  let answer;
  try {
    answer = await fetch(`/api/${action}`, {
      method: "POST",
      headers: { Authorization: `Bearer ${localStorage.getItem("secret")}` },
      body: JSON.stringify(request),
    });
  } catch {
    throw new Error("'coughkit review' has stopped, so that was not saved. Start it again; your earlier decisions are kept.");
  }
  if (!answer.ok) throw new Error((await answer.json()).detail);
  return answer.headers.get("Content-Type") === "application/json" ? answer.json() : answer.blob();
}

/** Trades the link's code for this browser's secret. */
export async function enter() {
  const code = location.hash.slice(1);
  history.replaceState(null, "", "/");
  localStorage.setItem("secret", (await ask("enter", { code })).secret);
}

let last = Promise.resolve();

/** Runs actions one after another, so that quick keys keep their order, and shows what fails. */
export function inTurn(action) {
  last = last.then(async () => {
    try {
      $("problem").hidden = true;
      await action();
    } catch (error) {
      Object.assign($("problem"), { textContent: error.message, hidden: false });
      $("status").textContent = "";
    }
  });
}
