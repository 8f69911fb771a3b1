// The few helpers that every part of the page needs.

export const $ = (id) => document.getElementById(id);

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

/** Says what an action did, until the next one. */
export function say(text) {
  $("status").textContent = text;
}

let last = Promise.resolve();

/** Runs actions one after another, so that quick keys keep their order, and shows what fails. */
export function inTurn(action) {
  last = last.then(async () => {
    try {
      $("problem").hidden = true;
      say("");
      await action();
    } catch (error) {
      Object.assign($("problem"), { textContent: error.message, hidden: false });
      say("");
    }
  });
}
