//! The empty database that `transcode` keeps in the user's cache.

use std::{fs, os::unix::fs::MetadataExt};

use crate::support::{Sandbox, succeed};

fn transcode(sandbox: &Sandbox, cache: &str) -> Vec<u8> {
    let mut command = sandbox.reelmill("transcode in.mp4 out.mp4 --preset fastest --overwrite");
    succeed(command.env("XDG_CACHE_HOME", sandbox.path(cache)));
    assert!(sandbox.scratch_is_empty());
    sandbox.read("out.mp4")
}

#[test]
fn template_is_made_once_and_again_when_it_is_damaged() {
    let sandbox = Sandbox::new();
    sandbox.video("in.mp4", 1);
    let template = sandbox.path("cache/reelmill/postgres-template");
    let inode = || fs::metadata(&template).unwrap().ino();
    let (output, first) = (transcode(&sandbox, "cache"), inode());

    assert_eq!(transcode(&sandbox, "cache"), output);
    assert_eq!(inode(), first);

    let mut bytes = fs::read(&template).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    fs::write(&template, bytes).unwrap();
    assert_eq!(transcode(&sandbox, "cache"), output);
    assert_ne!(inode(), first);
    assert_eq!(sandbox.files("cache/reelmill").len(), 1);
}

#[test]
fn job_succeeds_where_no_cache_can_be_made() {
    let sandbox = Sandbox::new();
    sandbox.video("in.mp4", 1);
    assert!(!transcode(&sandbox, "in.mp4/cache").is_empty());
}
