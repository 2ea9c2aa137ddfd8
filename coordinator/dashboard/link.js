// A finished job's links, to copy.

import { call } from "./api.js";
import { card, el, setChildren } from "./dom.js";
import { moment } from "./format.js";

const HOUR = 3600;
const LIFETIMES = { "1 hour": HOUR, "1 day": 24 * HOUR, "1 week": 7 * 24 * HOUR, "30 days": 30 * 24 * HOUR, "1 year": 365 * 24 * HOUR };

/** Only HTTPS and localhost have the clipboard's API. */
async function copy(input) {
  input.select();
  try {
    await navigator.clipboard.writeText(input.value);
    return true;
  } catch {
    return document.execCommand("copy");
  }
}

function address(label, name, path) {
  // The path is made relative, since a proxy may serve the coordinator below a path of its own.
  const input = el("input", { name, readonly: true, value: new URL(`.${path}`, location.href), onfocus: () => input.select() });
  const onclick = async () => (button.textContent = (await copy(input)) ? "Copied" : "Press Ctrl+C");
  const button = el("button", { onclick, onblur: () => (button.textContent = "Copy"), "aria-live": "polite" }, "Copy");
  return el("div.address", {}, el("label", {}, label, input), button);
}

export function linkCard(id) {
  const body = el("div.stack");
  const show = async () => {
    const seconds = lifetime.value;
    const content = await call("POST", `jobs/${id}/link`, { expires_seconds: Number(seconds) }).then(
      ({ url, play_url, expires_at }) => [
        play_url && address("For a player", "play_url", play_url),
        address("To download", "url", url),
        el("small", {},
          `Opens this output without the token until ${moment(expires_at)}.`,
          play_url && [" A player on another site needs that site in the server's ", el("code", {}, "--allow-origin"), "."],
        ),
      ],
      (error) => el("p.notice.bad", { role: "alert" }, error.message),
    );
    if (seconds === lifetime.value) setChildren(body, content);
  };
  const options = Object.entries(LIFETIMES).map(([label, value]) => el("option", { value }, `Valid for ${label}`));
  const lifetime = el("select.corner", { name: "lifetime", "aria-label": "Lifetime", onchange: show }, options);
  show();
  return card("Link", { id: "link" }, lifetime, body);
}
