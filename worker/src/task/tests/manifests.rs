//! Verification fails a package whose manifests say anything untrue of its segments.

use protocol::{
    Container,
    object::Member,
    task::{TaskSpec, VerifyPackageSpec},
};

use super::{package_rig::*, rig::*};

/// What verification finds wrong.
fn complaint(rig: &Rig, package: &Package) -> Option<String> {
    let (mut archive, mut members) = (Vec::new(), Vec::new());
    for (name, bytes) in &package.0 {
        members.push(Member {
            name: name.clone(),
            offset: archive.len() as u64,
            size: bytes.len() as u64,
            checksum: 0,
        });
        archive.extend(bytes);
    }
    let file = object(&rig.write("archive", archive));
    let spec = VerifyPackageSpec { file, members };
    let error = rig.run(TaskSpec::VerifyPackage(spec)).err()?.error;
    assert_eq!(error.code, "verification_failed");
    Some(error.message)
}

fn assert_fails(rig: &Rig, package: &Package, cause: &str, damage: impl FnOnce(&mut Package)) {
    let mut broken = package.clone();
    damage(&mut broken);
    let complaint = complaint(rig, &broken).unwrap_or_default();
    assert!(complaint.contains(cause), "{cause}: {complaint:?}");
}

/// Each case is a file, a text in it, what replaces its first occurrence, and the complaint.
fn assert_edits_fail(rig: &Rig, package: &Package, cases: &[(&str, &str, &str, &str)]) {
    assert_eq!(complaint(rig, package), None);
    for &(name, from, to, cause) in cases {
        let text = package.text(name).replacen(from, to, 1);
        assert_fails(rig, package, cause, |broken| {
            broken.0.insert(name.into(), text.into());
        });
    }
}

#[test]
fn hdr_that_is_declared_as_sdr_fails() {
    let rig = Rig::new(Container::Hls);
    let color = "-vf setparams=color_primaries=bt2020:color_trc=arib-std-b67:colorspace=bt2020nc";
    let source = rig.make(
        "hlg.mkv",
        &format!("{PICTURES} -frames:v 2 -c:v libx264 {color}"),
    );
    let edit = ("master.m3u8", "=HLG", "=SDR", "is HLG, but declares SDR");
    assert_edits_fail(&rig, &Package::of(&rig, &source), &[edit]);
}
