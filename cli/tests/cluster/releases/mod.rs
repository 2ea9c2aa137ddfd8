//! Today's binary against the record of every release, in `tests/releases/`. See `docs/releases.md`.

mod data_folder;
mod openapi;

use std::{
    fs,
    path::{Path, PathBuf},
};

use serde_json::{Map, Value};

use crate::support::{Sandbox, fail, succeed};

const REPOSITORY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

/// The folder that `scripts/dev/record-release` wrote for one release.
struct Release {
    name: String,
    folder: PathBuf,
}

impl Release {
    fn all() -> Vec<Self> {
        let entries = fs::read_dir(Path::new(REPOSITORY).join("tests/releases")).unwrap();
        let folders = entries.map(|entry| entry.unwrap().path());
        let releases: Vec<Self> = folders
            .filter(|folder| folder.is_dir())
            .map(|folder| Self {
                name: folder.file_name().unwrap().to_str().unwrap().to_owned(),
                folder,
            })
            .collect();
        assert!(!releases.is_empty());
        releases
    }

    fn read(&self, file: &str) -> Map<String, Value> {
        let members: Map<_, _> =
            serde_json::from_slice(&fs::read(self.folder.join(file)).unwrap()).unwrap();
        assert!(!members.is_empty(), "{file} of {} is empty", self.name);
        members
    }
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

/// The elements of an array. One that is absent has none.
fn elements(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

/// The members of an object. One that is absent has none.
fn members(value: &Value) -> impl Iterator<Item = (&String, &Value)> {
    value.as_object().into_iter().flatten()
}

/// The hash that a program such as `sha256sum` gives.
fn digest(sandbox: &Sandbox, program: &str, bytes: &[u8]) -> String {
    fs::write(sandbox.path("hashed"), bytes).unwrap();
    let line = succeed(&mut sandbox.command(program, "hashed"));
    line.split_once(' ').unwrap().0.to_owned()
}

#[test]
fn released_streams_decode_to_the_recorded_pictures() {
    let sandbox = Sandbox::new();
    for release in Release::all() {
        for (file, recorded) in release.read("streams.json") {
            let case = format!("{file} of {}", release.name);
            let mut decode = sandbox.reelmill("decode --overwrite");
            succeed(decode.arg(release.folder.join(&file)).arg("out.y4m"));
            let output = sandbox.read("out.y4m");
            let end = output.iter().position(|&byte| byte == b'\n').unwrap();
            let header = String::from_utf8_lossy(&output[..end]);
            for tag in text(&recorded["header"]).split(' ') {
                let is_kept = header.split(' ').any(|found| found == tag);
                assert!(is_kept, "{case}: no {tag} in {header}");
            }
            let frames = digest(&sandbox, "sha256sum", &output[end + 1..]);
            assert_eq!(frames, recorded["frames"], "{case}");
        }
    }
}

#[test]
fn released_commands_take_their_flags_values_and_variables_and_need_no_more() {
    let sandbox = Sandbox::new();
    // What comes before `--help` is parsed, but not acted on.
    for refused in ["--no-such-flag", "--preset no-such-preset"] {
        fail(
            &mut sandbox.reelmill(&format!("encode {refused} --help")),
            2,
        );
    }
    for release in Release::all() {
        for (command, recorded) in release.read("commands.json") {
            let case = format!("`reelmill {command}` of {}", release.name);
            for line in elements(&recorded["lines"]).map(text) {
                succeed(&mut sandbox.reelmill(&format!("{command} {line} --help")));
            }
            let help = succeed(&mut sandbox.reelmill(&format!("{command} --help")));
            for variable in elements(&recorded["variables"]).map(text) {
                let is_read =
                    ['=', ']'].map(|end| help.contains(&format!("[env: {variable}{end}")));
                assert!(is_read.contains(&true), "{case} read {variable}");
            }
            let usage = help.lines().find(|line| line.starts_with("Usage: "));
            let (usage, released) = (usage.unwrap(), text(&recorded["usage"]));
            let required = |usage: &str| usage.matches(" <").count();
            assert!(
                required(usage) <= required(released),
                "{case} needed only `{released}`. {usage}"
            );
        }
    }
}

#[test]
fn released_migrations_are_unchanged() {
    let sandbox = Sandbox::new();
    for release in Release::all() {
        for (file, checksum) in release.read("migrations.json") {
            let sql = fs::read(Path::new(REPOSITORY).join("migrations").join(&file));
            let sql = sql.unwrap_or_else(|error| panic!("{file} of {}: {error}", release.name));
            assert_eq!(
                digest(&sandbox, "sha384sum", &sql),
                checksum,
                "{file} is part of {}: undo the edit, and add a migration",
                release.name
            );
        }
    }
}
