// Sends a form only if the server answers, so that the page and what was typed are not lost.
const WAIT_MS = 5000;

// A refusal or a question comes under the form's address. With the bed's instead, Back and a reload send nothing again.
const address = document.querySelector("[data-address]")?.dataset.address;
if (address) history.replaceState(null, "", address);

async function isAnswering() {
  const asked = fetch("/static/ward.css", { method: "HEAD", signal: AbortSignal.timeout(WAIT_MS) });
  return asked.then((answer) => answer.ok, () => false);
}

addEventListener("submit", async (event) => {
  const form = event.target;
  event.preventDefault();
  if (await isAnswering()) return form.submit();
  const notice = form.querySelector(".problem") ?? form.appendChild(document.createElement("p"));
  Object.assign(notice, { className: "problem", role: "alert" });
  notice.textContent = "The server is not answering, so nothing was changed. Try again in a moment.";
});
