//! Verification fails a package whose manifests say anything untrue of its segments.

use protocol::{
    Container, Ladder,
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
    let spec = VerifyPackageSpec {
        file,
        members,
        is_audio_padded: true,
    };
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

fn ladder(container: Container) -> (Rig, Package) {
    let mut rig = Rig::new(container);
    rig.settings.ladder = Some(Ladder::Heights(vec![64, 32]));
    let package = Package::of(&rig, &film(&rig));
    (rig, package)
}

/// A playlist without its last segment.
fn shorten(package: &mut Package, name: &str) {
    let (kept, _) = package.text(name).rsplit_once("#EXTINF").unwrap();
    let text = format!("{kept}#EXT-X-ENDLIST\n");
    package.0.insert(name.into(), text.into());
}

#[test]
fn hls_that_is_untrue_or_breaks_a_rule_fails() {
    const MASTER: &str = "master.m3u8";
    let (mut rig, package) = ladder(Container::Hls);
    let peak = format!(
        ":BANDWIDTH={}",
        package.tags("STREAM-INF", &["BANDWIDTH"])[0]
    );
    #[rustfmt::skip]
    assert_edits_fail(&rig, &package, &[
        ("64p.m3u8", "64p-2.m4s", "64p-9.m4s", "lacks the file 64p-9.m4s"),
        ("64p.m3u8", "64p-2.m4s", "64p-3.m4s", "does not continue"),
        ("64p.m3u8", "#EXTINF:0.68", "#EXTINF:0.72", "but is listed from"),
        ("audio1.m3u8", "#EXTINF:0.", "#EXTINF:1.", "but is listed from"),
        ("audio1.m3u8", "DURATION:1", "DURATION:2", "another target duration"),
        ("64p.m3u8", "DURATION:1", "DURATION:0", "target duration"),
        ("64p.m3u8", "#EXT-X-ENDLIST", "", "has no end"),
        ("subtitles1-2.vtt", "X-TIMESTAMP-MAP", "NOTE", "X-TIMESTAMP-MAP"),
        ("32p-iframes.m3u8", "@0", "@8", "misses the keyframe of 32p-1.m4s"),
        ("32p-iframes.m3u8", "#EXT-X-I-FRAMES-ONLY\n", "", "not the I-frame playlist"),
        (MASTER, &peak, ":BANDWIDTH=100000", "its BANDWIDTH is 100000"),
        (MASTER, ":BANDWIDTH=", ":BANDWIDTH=9", "its BANDWIDTH is 9"),
        (MASTER, "AVERAGE-BANDWIDTH=", "AVERAGE-BANDWIDTH=9", "its AVERAGE-BANDWIDTH is 9"),
        (MASTER, "hvc1.1.6.L", "hvc1.1.6.H", "64p.m3u8 is hvc1.1.6.L"),
        (MASTER, "ac-3,", "", "audio2.m3u8 is ac-3"),
        (MASTER, "mp4a.40.2", "ac-3,mp4a.40.2", "ac-3, which it does not need"),
        (MASTER, "96x64", "128x64", "is shown at 96x64"),
        (MASTER, "FRAME-RATE=25", "FRAME-RATE=20", "17 frames in 0.680 s"),
        (MASTER, "CHANNELS=\"6\"", "CHANNELS=\"2\"", "has 6 channels"),
        (MASTER, "CHANNELS=\"2\"", "CHANNELS=\"6\"", "has 2 channels"),
        (MASTER, "LANGUAGE=\"ja\",", "", "lacks a LANGUAGE"),
        (MASTER, "\"Japanese\"", "\"Other\"", "has other members"),
        (MASTER, "\"Japanese\"", "\"German\"", "two members of one name"),
        (MASTER, "AUDIO=\"audio\"", "AUDIO=\"sound\"", "lacks the group sound"),
    ]);
    for name in ["audio2.m3u8", "subtitles1.m3u8"] {
        assert_fails(&rig, &package, &format!("{name} spans"), |broken| {
            shorten(broken, name)
        });
    }
    assert_fails(&rig, &package, "64p-2.m4s is malformed", |broken| {
        broken.0.get_mut("64p-2.m4s").unwrap().pop();
    });
    assert_fails(&rig, &package, "does not start with a keyframe", |broken| {
        let segment = broken.0.get_mut("64p-2.m4s").unwrap();
        // The flags of the first sample follow the run's own flags, its count and its offset.
        let run = segment.windows(4).position(|name| name == b"trun").unwrap();
        segment[run + 17] |= 1;
    });
    rig.chunk = 25;
    let other = Package::of(&rig, &rig.path("film.mkv"));
    assert_fails(&rig, &package, "are cut at different times", |broken| {
        let smaller = other
            .0
            .into_iter()
            .filter(|(name, _)| name.starts_with("32p"));
        broken.0.extend(smaller);
    });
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

#[test]
fn dash_that_is_untrue_fails() {
    const MPD: &str = "manifest.mpd";
    let (rig, package) = ladder(Container::Dash);
    #[rustfmt::skip]
    assert_edits_fail(&rig, &package, &[
        (MPD, "</Period>", "", "manifest.mpd is malformed"),
        (MPD, "startNumber=\"1\"", "startNumber=\"2\"", "lacks the file 64p-4.m4s"),
        (MPD, "<S t=\"0\"", "<S t=\"400\"", "but is listed from"),
        (MPD, "timescale=\"", "timescale=\"1", "another timescale"),
        (MPD, "Duration=\"PT2", "Duration=\"PT3", "manifest.mpd declares 3"),
        (MPD, "minBufferTime=\"PT0.", "minBufferTime=\"PT0.0", "comes too late"),
        (MPD, "bandwidth=\"", "bandwidth=\"9", "its bandwidth is 9"),
        (MPD, "\"ac-3\"", "\"ec-3\"", "audio2 is ac-3"),
        (MPD, "width=\"96\"", "width=\"64\"", "is shown at 96x64"),
        (MPD, "sar=\"1:1\"", "sar=\"4:3\"", "is shown at 96x64"),
        (MPD, "frameRate=\"25/", "frameRate=\"20/", "17 frames in 0.680 s"),
        (MPD, "2011\" value=\"6", "2011\" value=\"2", "has 6 channels"),
    ]);
}
