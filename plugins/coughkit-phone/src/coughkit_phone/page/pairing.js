// Being a bed's device: the token, what the ward says of the bed, and the counter that its patient has had.
"use strict";

const TOKEN = /^[0-9a-f]{12}\.[\w-]{43}$/;
const TOKEN_KEY = "coughkit token";
const GREETING_MS = 3000;

/** A second tab would listen to the same bed, and take the first one's growing batch for finished. */
function isOnlyTab() {
  return new Promise((resolve) => {
    const held = () => new Promise(() => resolve(true));
    if (!navigator.locks) resolve(true);
    navigator.locks?.request("coughkit", { signal: AbortSignal.timeout(3000) }, held).catch((error) => resolve(error.name === "SecurityError"));
  });
}

/** The token of the link that opened the page, or else the stored one. An old link does not displace that. */
async function takeToken() {
  if (location.protocol === "file:") return null;
  const [offered, stored] = [location.hash.slice(1), localStorage.getItem(TOKEN_KEY)];
  if (TOKEN.test(offered) && offered !== stored) {
    const answer = stored && (await postReport(offered, [], GREETING_MS).catch(() => null));
    if (answer?.status === 401) complain(new Error("That QR code is out of date, so this phone keeps the pairing that it had."));
    else localStorage.setItem(TOKEN_KEY, offered);
  }
  history.replaceState(null, "", location.pathname);
  return localStorage.getItem(TOKEN_KEY);
}

/** `bed` and `stay` are those of the last receipt, which outlasts a reload. `stay` is null while the bed is empty. */
class Pairing {
  constructor(token, onChange) {
    const device = token.split(".")[0];
    this.key = `coughkit bed ${device}`;
    this.tally = new Tally(localStorage, `coughkit count ${device}`);
    const { bed, stay } = JSON.parse(localStorage.getItem(this.key)) ?? {};
    Object.assign(this, { bed, stay });
    this.outbox = new Outbox(token, (receipt) => this.note(receipt), () => {
      this.onAnswer?.();
      onChange();
    });
    navigator.storage?.persist?.();
    this.outbox.run();
  }

  note({ bed, stay, clock_error_ms }) {
    const isNew = stay && (stay.id !== this.stay?.id || stay.start_ms !== this.stay.start_ms);
    if (isNew) this.tally.startFrom(stay.start_ms + clock_error_ms);
    this.tally.noteModel(stay?.model);
    Object.assign(this, { bed, stay });
    try {
      localStorage.setItem(this.key, JSON.stringify({ bed, stay }));
    } catch {
      // A full storage must not stop the sending that empties it.
    }
  }

  /** A new default must not change the counter in the middle of a patient's nights. */
  async keepCounter() {
    if (!this.bed) await Promise.race([new Promise((resolve) => (this.onAnswer = resolve)), sleep(GREETING_MS)]);
    const name = this.stay?.model;
    if (!MODEL.is_default || !name || name === MODEL.name) return;
    const address = `${encodeURIComponent(name)}.json`;
    try {
      const cache = await caches.open("coughkit-phone");
      if (!(await cache.match(address))) await cache.add(new Request(address, { signal: AbortSignal.timeout(20_000) }));
      Object.assign(MODEL, await (await cache.match(address)).json());
    } catch {
      // It is not a shipped counter, or cannot be had. The page says that the counter has changed.
    }
  }

  /** Unsent batches stay, for a later pairing with the same bed. */
  end() {
    this.tally.isLocked = true;
    for (const key of [TOKEN_KEY, this.key, this.tally.key]) localStorage.removeItem(key);
  }
}
