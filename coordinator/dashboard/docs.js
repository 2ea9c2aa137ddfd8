// Shows `/openapi.json` as a reference.

import { card, el, setChildren, table } from "./dom.js";

const nameOf = (reference) => reference.split("/").pop();

/** Text in which `this` is code. */
const prose = (text = "") => text.split("`").map((part, place) => (place % 2 ? el("code", {}, part) : part));

const between = (parts, separator) => parts.flatMap((part, place) => (place ? [separator, part] : [part]));

function typeOf(schema = {}) {
  if (schema.$ref) return el("a", { href: `#${nameOf(schema.$ref)}` }, nameOf(schema.$ref));
  if (schema.oneOf) return between(schema.oneOf.map(typeOf), " or ");
  if (schema.enum) return between(schema.enum.map((value) => el("code", {}, value)), " ");
  if (schema.items) return ["list of ", typeOf(schema.items)];
  const range = schema.maximum != null && `, ${schema.minimum ?? 0} to ${schema.maximum}`;
  return [[schema.type].flat().join(" or "), range, schema.default != null && `, ${schema.default} by default`];
}

const meaning = (schema) => schema.description ?? schema.oneOf?.find((way) => way.description)?.description;

function rows(heading, list) {
  const row = ([name, isRequired, schema, text]) =>
    el("tr", {}, el("td.name", {}, name, isRequired && el("small", {}, "required")), el("td", {}, schema), el("td.wide", {}, prose(text)));
  return list.length > 0 && table([heading, "Type", "Meaning"], el("tbody", {}, list.map(row)));
}

const bodies = (content = {}) => between(Object.entries(content).map(([kind, { schema }]) => [el("code", {}, kind), " ", schema?.$ref && typeOf(schema)]), " or ");

function operation([path, method, { summary, description, parameters = [], requestBody, responses }]) {
  const inputs = parameters.map((one) => [el("code", {}, one.name), one.required, typeOf(one.schema), `In the ${one.in}. ${one.description ?? ""}`]);
  if (requestBody) inputs.push(["Body", true, bodies(requestBody.content), requestBody.description]);
  return el("details.operation", {},
    el("summary", {}, el(`span.method.${method}`, {}, method), el("code", {}, path), el("span.quiet", {}, summary)),
    description && el("p", {}, prose(description)),
    rows("Input", inputs),
    rows("Status", Object.entries(responses).map(([status, answer]) => [status === "default" ? "4xx, 5xx" : status, false, bodies(answer.content), answer.description])),
  );
}

function model([name, schema], all) {
  const parts = (schema.allOf ?? [schema]).map((part) => (part.$ref ? all[nameOf(part.$ref)] : part));
  const fields = parts.flatMap(({ properties = {}, required = [] }) =>
    Object.entries(properties).map(([field, one]) => [el("code", {}, field), required.includes(field), typeOf(one), meaning(one)]));
  return el("section.model", { id: name }, el("h3", {}, name), el("p.quiet", {}, prose(schema.description)), rows("Field", fields) || el("p", {}, typeOf(schema)));
}

const api = await (await fetch("openapi.json")).json();
const operations = Object.entries(api.paths).flatMap(([path, item]) => Object.entries(item).map(([method, one]) => [path, method, one]));
const token = api.components.securitySchemes ? "Routes under `/v1` need `Authorization: Bearer TOKEN`." : "This server has no token, and answers only its own machine.";
setChildren(document.querySelector("main"),
  el("div", {}, el("h1", {}, `${api.info.title} API ${api.info.version}`), el("p.quiet", {}, api.info.description, " ", prose(token))),
  api.tags.map(({ name }) => card(name, {}, operations.filter(([, , one]) => one.tags.includes(name)).map(operation))),
  card("Types", {}, Object.entries(api.components.schemas).map((entry) => model(entry, api.components.schemas))),
);
document.getElementById(location.hash.slice(1))?.scrollIntoView();
