// Requests to `coughkit review`.

export async function ask(action, request = {}) {
  let answer;
  try {
    answer = await fetch(`/api/${action}`, {
      method: "POST",
      headers: { Authorization: `Bearer ${localStorage.getItem("secret")}` },
      body: JSON.stringify(request),
    });
  } catch {
    throw new Error("'coughkit review' has stopped, so that was not done. Your earlier decisions are kept: start it again, and open its new link.");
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
