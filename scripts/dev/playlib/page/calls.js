// Takes calls from the server that this page came from, and posts their results.

const post = (path, body) => fetch(path, { method: "POST", body: JSON.stringify(body) });

setInterval(() => post("/alive"), 5000);
for (;;) {
  const response = await post("/call");
  if (response.status !== 200) continue;
  const [name, args] = await response.json();
  const result = import("./viewer.js").then((viewer) => viewer[name](...args));
  await post("/result", await result.then((value) => ({ value }), (error) => ({ error: String(error) })));
}
