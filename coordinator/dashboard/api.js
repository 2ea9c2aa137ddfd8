// Calls the REST API, and asks for its token when that is needed.

const TOKEN = "reelmill-token";
let asking = null;

function askForToken() {
  asking ??= new Promise((resolve) => {
    const dialog = document.querySelector("#token");
    const form = dialog.querySelector("form");
    form.querySelector("[role=alert]").hidden = !sessionStorage.getItem(TOKEN);
    form.onsubmit = (event) => {
      event.preventDefault();
      sessionStorage.setItem(TOKEN, form.elements.token.value.trim());
      form.reset();
      dialog.close();
    };
    // Escape closes it too, and the next refusal opens it again.
    dialog.onclose = () => {
      asking = null;
      resolve();
    };
    dialog.showModal();
  });
  return asking;
}

function authorization() {
  const token = sessionStorage.getItem(TOKEN);
  return token ? { authorization: `Bearer ${token}` } : {};
}

/** An error with the server's own words. */
function refusal(status, text) {
  let detail = `The server answered ${status}.`;
  try {
    detail = JSON.parse(text).detail ?? detail;
  } catch {
    // A proxy answers in its own form.
  }
  return Object.assign(new Error(detail), { status });
}

const unreachable = () => new Error("The server cannot be reached.");

async function request(method, path, body) {
  for (;;) {
    const options = { method, headers: authorization(), body: body && JSON.stringify(body) };
    const response = await fetch(`v1/${path}`, options).catch(() => Promise.reject(unreachable()));
    if (response.ok) return response;
    if (response.status !== 401) throw refusal(response.status, await response.text());
    await askForToken();
  }
}

export async function call(method, path, body) {
  const response = await request(method, path, body);
  return response.status === 204 ? null : response.json();
}

export const get = (path) => call("GET", path);
export const blob = async (path) => (await request("GET", path)).blob();

/** `fetch` cannot tell how far an upload has come. */
export function upload(file, onProgress) {
  return new Promise((resolve, reject) => {
    const xhr = new XMLHttpRequest();
    xhr.open("POST", `v1/sources?name=${encodeURIComponent(file.name)}`);
    for (const header of Object.entries(authorization())) xhr.setRequestHeader(...header);
    xhr.upload.onprogress = (event) => onProgress(event.loaded / event.total);
    xhr.onerror = () => reject(unreachable());
    xhr.onload = () => (xhr.status === 201 ? resolve(JSON.parse(xhr.response)) : reject(refusal(xhr.status, xhr.response)));
    xhr.send(file);
  });
}
