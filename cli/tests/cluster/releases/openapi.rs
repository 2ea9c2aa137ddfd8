//! Compares today's OpenAPI document with a release's, as a client of that release would feel it.

use serde_json::{Value, json};

use super::{Release, elements, members, text};
use crate::support::Sandbox;

const LOWER_LIMITS: [&str; 4] = ["minimum", "exclusiveMinimum", "minLength", "minItems"];
const UPPER_LIMITS: [&str; 4] = ["maximum", "exclusiveMaximum", "maxLength", "maxItems"];

#[derive(Clone, Copy, PartialEq)]
enum Direction {
    /// Today's server must take all that the release took.
    Request,
    /// Today's server must give all that the release gave, and no value of another type. It may
    /// add fields, and values to an enumeration.
    Response,
}

/// What would break a client of the `old` document, each with its place.
fn breaks(old: &Value, new: &Value) -> Vec<String> {
    let (comparison, mut found) = (Comparison { old, new }, Vec::new());
    for (path, operations) in members(&old["paths"]) {
        for (method, operation) in members(operations) {
            let today = &new["paths"][path][method];
            found.extend(comparison.operation(operation, today, &format!("{method} {path}")));
        }
    }
    found
}

/// The two documents, in which references are looked up.
struct Comparison<'a> {
    old: &'a Value,
    new: &'a Value,
}

impl Comparison<'_> {
    fn operation(&self, old: &Value, new: &Value, place: &str) -> Vec<String> {
        if new.is_null() {
            return vec![format!("{place}: is gone")];
        }
        let mut found = Vec::new();
        // Generated clients name their functions after it.
        if old["operationId"] != new["operationId"] {
            found.push(format!("{place}: has another operationId"));
        }
        found.extend(self.schema(
            &parameters(old),
            &parameters(new),
            Direction::Request,
            place,
        ));
        let (old_body, new_body) = (&old["requestBody"], &new["requestBody"]);
        if new_body["required"] == true && old_body["required"] != true {
            found.push(format!("{place}: requires a body"));
        }
        found.extend(self.body(old_body, new_body, Direction::Request, place));
        for (status, old) in members(&old["responses"]) {
            let place = format!("{place} {status}");
            match new["responses"].get(status) {
                Some(new) => found.extend(self.body(old, new, Direction::Response, &place)),
                None => found.push(format!("{place}: is gone")),
            }
        }
        found
    }

    fn body(&self, old: &Value, new: &Value, direction: Direction, place: &str) -> Vec<String> {
        let compare = |(media_type, old): (&String, &Value)| match new["content"].get(media_type) {
            Some(_) if old["schema"].is_null() => Vec::new(),
            Some(new) => self.schema(&old["schema"], &new["schema"], direction, place),
            None => vec![format!("{place}: {media_type} is gone")],
        };
        members(&old["content"]).flat_map(compare).collect()
    }

    /// Each alternative of the old schema needs one of the new schema that stands in for it.
    fn schema(&self, old: &Value, new: &Value, direction: Direction, place: &str) -> Vec<String> {
        let (old, new) = (alternatives(self.old, old), alternatives(self.new, new));
        let fits = |old: &Value, new: &Value| {
            let is_wider = old["type"] == "integer" && new["type"] == "number";
            old["type"] == new["type"] || is_wider && direction == Direction::Request
        };
        let mut found = Vec::new();
        for old in &old {
            let candidates = new.iter().filter(|new| fits(old, new));
            let outcomes = candidates.map(|new| self.alternative(old, new, direction, place));
            match outcomes.min_by_key(Vec::len) {
                Some(nearest) => found.extend(nearest),
                None if direction == Direction::Response && old["type"] == "null" => {}
                None => found.push(format!("{place}: cannot be {}", old["type"])),
            }
        }
        if direction == Direction::Response {
            let added = new
                .iter()
                .filter(|new| !old.iter().any(|old| fits(old, new)));
            found.extend(added.map(|new| format!("{place}: may be {}", new["type"])));
        }
        found
    }

    /// Compares two schemas of one type.
    fn alternative(
        &self,
        old: &Value,
        new: &Value,
        direction: Direction,
        place: &str,
    ) -> Vec<String> {
        let mut found = Vec::new();
        if new["enum"].is_array() {
            let lost = missing(&old["enum"], &new["enum"]);
            found.extend(lost.map(|value| format!("{place}: cannot be {value}")));
        }
        if direction == Direction::Request {
            let added = missing(&new["required"], &old["required"]);
            found.extend(added.map(|name| format!("{place}: requires {name}")));
            let limits = tighter_limits(old, new);
            found.extend(limits.map(|limit| format!("{place}: has a tighter {limit}")));
        } else {
            let optional = missing(&old["required"], &new["required"]);
            found.extend(optional.map(|name| format!("{place}: may lack {name}")));
        }
        for (name, old) in members(&old["properties"]) {
            let place = format!("{place} {name}");
            match new["properties"].get(name) {
                Some(new) => found.extend(self.schema(old, new, direction, &place)),
                None => found.push(format!("{place}: is gone")),
            }
        }
        if old["items"].is_object() {
            found.extend(self.schema(&old["items"], &new["items"], direction, place));
        }
        found
    }
}

/// The elements of one array that another lacks.
fn missing<'a>(these: &'a Value, among: &'a Value) -> impl Iterator<Item = &'a Value> {
    elements(these).filter(|value| !elements(among).any(|other| other == *value))
}

/// The keywords by which `new` refuses values that `old` allows. Two patterns are not compared.
fn tighter_limits(old: &Value, new: &Value) -> impl Iterator<Item = &'static str> {
    let is_tighter = |keyword: &str| match (old[keyword].as_f64(), new[keyword].as_f64()) {
        (Some(old), Some(new)) if LOWER_LIMITS.contains(&keyword) => new > old,
        (Some(old), Some(new)) if UPPER_LIMITS.contains(&keyword) => new < old,
        (Some(old), Some(new)) => old % new != 0.0,
        _ => old[keyword].is_null() && !new[keyword].is_null(),
    };
    let keywords = [LOWER_LIMITS, UPPER_LIMITS].into_iter().flatten();
    (keywords.chain(["multipleOf", "pattern", "enum"])).filter(move |keyword| is_tighter(keyword))
}

/// An operation's parameters, as the schema of an object with a field for each.
fn parameters(operation: &Value) -> Value {
    let (mut schema, mut required) = (json!({ "type": "object" }), Vec::new());
    for parameter in elements(&operation["parameters"]) {
        let name = format!("{}:{}", text(&parameter["in"]), text(&parameter["name"]));
        schema["properties"][&name] = parameter["schema"].clone();
        required.extend((parameter["required"] == true).then_some(name));
    }
    schema["required"] = required.into();
    schema
}

/// A schema as a list of schemas that each have one type, with references followed and the
/// objects of an `allOf` merged.
fn alternatives(document: &Value, schema: &Value) -> Vec<Value> {
    let expand = |part| alternatives(document, part);
    if let Some(reference) = schema["$ref"].as_str() {
        return expand(document.pointer(&reference[1..]).unwrap());
    }
    if let Some(choices) = schema.get("oneOf").or(schema.get("anyOf")) {
        return elements(choices).flat_map(expand).collect();
    }
    if let Some(parts) = schema.get("allOf") {
        let (mut merged, mut required) = (json!({ "type": "object" }), Vec::new());
        for part in elements(parts).flat_map(expand) {
            for (name, field) in members(&part["properties"]) {
                merged["properties"][name] = field.clone();
            }
            required.extend(elements(&part["required"]).cloned());
        }
        merged["required"] = required.into();
        return vec![merged];
    }
    let with_type = |name: &Value| {
        let mut single = schema.clone();
        single["type"] = name.clone();
        single
    };
    match &schema["type"] {
        Value::Array(names) if names.contains(&"null".into()) => {
            let others = names.iter().filter(|name| *name != "null").map(with_type);
            others.chain([json!({ "type": "null" })]).collect()
        }
        Value::Array(names) => names.iter().map(with_type).collect(),
        _ => vec![schema.clone()],
    }
}

#[test]
fn released_routes_parameters_and_fields_are_still_offered() {
    let sandbox = Sandbox::new();
    let server = sandbox.serve("--workers 0");
    let today = server.curl("GET /openapi.json", &[]).json(200);
    for release in Release::all() {
        let found = breaks(&release.read("openapi.json").into(), &today);
        assert!(found.is_empty(), "since {}: {found:#?}", release.name);
    }
}

#[test]
fn comparison_tells_a_break_from_an_addition() {
    let release = Release::all()
        .into_iter()
        .find(|release| release.name == "e22688f");
    let old = Value::from(release.unwrap().read("openapi.json"));
    let breaks_after = |object: &str, member: &str, value: Value| {
        let mut new = old.clone();
        let pointer = object.replace('#', "/components/schemas/");
        let object = new.pointer_mut(&pointer).unwrap().as_object_mut().unwrap();
        match value {
            Value::Null => object.remove(member),
            value => object.insert(member.to_owned(), value),
        };
        breaks(&old, &new).join("\n")
    };
    let (crf, limit) = (
        "#JobRequest/properties/crf",
        "/paths/~1v1~1jobs/get/parameters/0",
    );
    for (object, member, value, expected) in [
        (
            "/paths",
            "/v1/workers",
            Value::Null,
            "get /v1/workers: is gone",
        ),
        (limit, "name", json!("count"), "query:limit: is gone"),
        (limit, "required", json!(true), "requires \"query:limit\""),
        (
            "#JobRequest",
            "required",
            json!(["source", "crf"]),
            "requires \"crf\"",
        ),
        (crf, "type", json!("number"), "crf: cannot be \"null\""),
        (crf, "maximum", json!(50), "crf: has a tighter maximum"),
        (
            "#Preset",
            "enum",
            json!(["fast"]),
            "preset: cannot be \"slow\"",
        ),
        (
            "#Settings/properties",
            "crf",
            Value::Null,
            "200 jobs crf: is gone",
        ),
        ("#Link", "required", json!([]), "may lack \"url\""),
        (
            "#Point/properties/bitrate",
            "type",
            json!("number"),
            "bitrate: may be \"number\"",
        ),
    ] {
        let found = breaks_after(object, member, value);
        assert!(found.contains(expected), "{expected} is not in: {found}");
    }
    for (object, member, value) in [
        (
            "#JobRequest/properties",
            "tune",
            json!({ "type": "string" }),
        ),
        ("#Link", "required", json!(["url", "expires_at"])),
        (
            "#Stereo",
            "enum",
            json!(["side-by-side", "top-bottom", "frames"]),
        ),
        (crf, "maximum", json!(63)),
    ] {
        assert_eq!(breaks_after(object, member, value), "");
    }
}
