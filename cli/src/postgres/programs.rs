//! Finds the folder with Postgres's server programs, which most systems keep off the `PATH`.

use std::{
    env, fs,
    path::{Path, PathBuf},
};

use anyhow::{Result, bail};

/// Names the one folder to look in.
const OVERRIDE: &str = "REELMILL_POSTGRES_BIN";
/// Where each major version has a folder, and how its name starts: Debian, the project's RPMs, Homebrew.
const VERSIONED: [(&str, &str); 3] = [
    ("/usr/lib/postgresql", ""),
    ("/usr", "pgsql-"),
    ("/opt/homebrew/opt", "postgresql@"),
];

/// The programs of the major `version` that made an existing database, or else the newest.
pub fn find(version: Option<&str>) -> Result<PathBuf> {
    let chosen = env::var_os(OVERRIDE)
        .filter(|folder| !folder.is_empty())
        .map(PathBuf::from);
    let candidates = match &chosen {
        Some(folder) => vec![folder.clone()],
        None => {
            let wanted = |found: &u32| version.is_none_or(|version| version == found.to_string());
            let mut versioned: Vec<_> = versioned().filter(|(found, _)| wanted(found)).collect();
            versioned.sort();
            let path = env::var_os("PATH").unwrap_or_default();
            versioned
                .into_iter()
                .rev()
                .map(|(_, folder)| folder)
                .chain(env::split_paths(&path))
                .collect()
        }
    };
    if let Some(folder) = candidates.iter().find(|folder| has_server(folder)) {
        return Ok(std::path::absolute(folder)?);
    }
    let place = chosen.map_or("on this machine".to_owned(), |folder| {
        format!("in {}", folder.display())
    });
    let package = version.map_or("postgresql".to_owned(), |version| {
        format!("postgresql-{version}")
    });
    bail!(
        "Postgres's programs initdb and postgres are not {place}. Install the package {package} \
         (postgresql-server on Fedora), or set {OVERRIDE} to their folder"
    )
}

fn versioned() -> impl Iterator<Item = (u32, PathBuf)> {
    VERSIONED.into_iter().flat_map(|(parent, prefix)| {
        fs::read_dir(parent)
            .into_iter()
            .flatten()
            .flatten()
            .filter_map(move |entry| {
                let version = entry
                    .file_name()
                    .to_str()?
                    .strip_prefix(prefix)?
                    .parse()
                    .ok()?;
                Some((version, entry.path().join("bin")))
            })
    })
}

fn has_server(folder: &Path) -> bool {
    ["initdb", "postgres"]
        .iter()
        .all(|program| folder.join(program).is_file())
}
