//! Fingerprints the code that decides what bytes a worker writes. A version number would not tell
//! apart two builds from between releases.

use std::{fs, io, path::Path};

use xxhash_rust::xxh3::Xxh3Default;

const SOURCES: [&str; 4] = [
    "../codec-core/src",
    "../media/src",
    "../media-dsp/src",
    "src/task",
];

fn add(hasher: &mut Xxh3Default, path: &Path) -> io::Result<()> {
    if path.is_dir() && !path.ends_with("tests") {
        let entries = fs::read_dir(path)?.map(|entry| Ok(entry?.path()));
        let mut entries = entries.collect::<io::Result<Vec<_>>>()?;
        entries.sort();
        entries.iter().try_for_each(|entry| add(hasher, entry))?;
    } else if path.extension().is_some_and(|extension| extension == "rs") {
        hasher.update(&fs::read(path)?);
    }
    Ok(())
}

fn main() -> io::Result<()> {
    let mut hasher = Xxh3Default::new();
    for folder in SOURCES {
        println!("cargo::rerun-if-changed={folder}");
        add(&mut hasher, Path::new(folder))?;
    }
    println!(
        "cargo::rustc-env=SOURCE_FINGERPRINT={:016x}",
        hasher.digest()
    );
    Ok(())
}
