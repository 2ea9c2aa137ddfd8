//! Variable frame rates, long stills, and video that is shorter than its audio.

use std::{fs, path::Path};

use protocol::{Container, task::StitchResult};

use super::rig::*;

/// Input options for 40 pictures at 60 a second, of which the 20th stands still for `seconds`.
fn with_still(seconds: f64) -> String {
    format!(
        "-f lavfi -i testsrc2=s=96x64:r=60,trim=end_frame=40,setpts=PTS+gte(N\\,20)*{seconds}/TB \
         -fps_mode passthrough -c:v libx264 -bf 0"
    )
}

/// The 32-bit fields of an MP4's first box of this name, after its version and flags.
fn fields(path: &Path, name: &[u8; 4]) -> Vec<i32> {
    let bytes = fs::read(path).unwrap();
    let at = bytes
        .array_windows()
        .position(|found| found == name)
        .unwrap();
    let words = bytes[at - 4..].as_chunks().0;
    let words = &words[3..u32::from_be_bytes(words[0]) as usize / 4];
    words.iter().map(|&word| i32::from_be_bytes(word)).collect()
}

/// A value for each sample, from a table of runs such as `stts`.
fn of_each_sample(path: &Path, name: &[u8; 4]) -> Vec<i32> {
    let runs = fields(path, name).split_off(1);
    (runs.chunks(2).flat_map(|run| vec![run[1]; run[0] as usize])).collect()
}

fn text(package: &StitchResult, name: &str) -> String {
    let member = package.members.iter().find(|member| member.name == name);
    let (archive, member) = (fs::read(&package.file.key).unwrap(), member.unwrap());
    String::from_utf8(archive[member.offset as usize..][..member.size as usize].to_vec()).unwrap()
}

/// The lengths of a playlist's segments.
fn segments(package: &StitchResult, name: &str) -> Vec<f64> {
    let seconds = |line: &str| {
        line.strip_prefix("#EXTINF:")?
            .split(',')
            .next()?
            .parse()
            .ok()
    };
    text(package, name).lines().filter_map(seconds).collect()
}

/// A job whose seams hold and whose every range has been verified, and its package.
fn packaged(rig: &Rig, source: &Path) -> (Job, StitchResult) {
    let job = rig.encode(source).unwrap();
    for pair in job.chunks.windows(2) {
        assert!(!pair[0].tail.is_empty() && pair[0].tail == pair[1].head);
    }
    let times = job.chunks.iter().flat_map(|chunk| &chunk.pictures);
    let times: Vec<_> = times.map(|picture| picture.time).collect();
    assert_eq!(times, job.probe.index.times);
    let package = rig.stitch(&job).unwrap();
    for chunk in 0..job.chunks.len() {
        rig.verify_segments(&job, &package, chunk).unwrap();
    }
    (job, package)
}

#[test]
fn samples_of_an_mp4_tile_its_length_wherever_a_still_falls_in_a_mini_gop() {
    for (chunk, seconds) in [(19, 44.0), (20, 44.0), (40, 3.0), (7, 0.05)] {
        let mut rig = Rig::new(Container::Mp4);
        rig.chunk = chunk;
        let source = rig.make("still.mp4", &with_still(seconds));
        let path = rig.transcode(&source).path;
        assert_eq!(times(&path, "v"), times(&source, "v"));

        let offsets = of_each_sample(&path, b"ctts");
        let (mut decoded, mut shown) = (0, Vec::new());
        for (duration, offset) in of_each_sample(&path, b"stts").into_iter().zip(offsets) {
            shown.push((decoded + offset, decoded + offset + duration));
            decoded += duration;
        }
        shown.sort_unstable();
        assert!(shown.is_sorted_by(|a, b| a.1 == b.0), "{shown:?}");
        // One edit, of the whole length, which skips little.
        let [1, length, skipped, _] = fields(&path, b"elst")[..] else {
            panic!("expected one edit");
        };
        assert_eq!((length, skipped), (decoded, shown[0].0));
        assert!(skipped <= 15_360 / 5, "{skipped}");
        assert_near(
            &[f64::from(length) / 15_360.0],
            &[seconds + 40.0 / 60.0],
            1e-3,
        );
    }
}

#[test]
fn frame_rate_and_level_go_by_the_fastest_stretch() {
    for container in [Container::Mp4, Container::Mkv] {
        let mut rig = Rig::new(container);
        rig.settings.crf = 40.0;
        // Level 1 holds 128x96 at up to 45 pictures a second.
        let source = rig.make("still.mp4", &(with_still(44.0) + " -s 128x96"));
        let path = rig.transcode(&source).path;
        let field = |name| header_field(&path, name).unwrap();
        let fields = [
            "vui_time_scale",
            "vui_num_units_in_tick",
            "general_level_idc",
        ];
        assert_eq!(fields.map(field), [60, 1, 60]);
    }
}

#[test]
fn still_at_the_very_end_keeps_its_length() {
    let rig = Rig::new(Container::Mp4);
    let options = format!("{PICTURES} -force_key_frames 1.96 -c:v libx264");
    rig.make("even.mp4", &options);
    let lengthened = "setts=pts=PTS:dts=DTS:duration=if(eq(N\\,49)\\,9/TB\\,DURATION)";
    let source = rig.make(
        "end.mp4",
        &format!("-i even.mp4 -c copy -bsf:v {lengthened}"),
    );
    let length = |path: &Path| streams(path, "v")[0]["duration"].clone();
    assert_eq!(length(&source), "10.960000");
    assert_eq!(length(&rig.transcode(&source).path), "10.960000");
}

#[test]
fn package_repeats_a_still_and_chunks_start_inside_it() {
    let mut rig = Rig::new(Container::Hls);
    rig.chunk = 4;
    let source = rig.make("still.mp4", &(with_still(6.0) + " -g 19"));
    let (job, package) = packaged(&rig, &source);
    // The repeats are at 1 s, 1.5 s, and so on to 6 s.
    assert_eq!(job.probe.index.times.len(), 40 + 11);
    let lengths = segments(&package, "64p.m3u8");
    assert!(lengths.iter().all(|&length| length <= 2.0), "{lengths:?}");
    assert_near(&[lengths.iter().sum()], &[6.0 + 40.0 / 60.0], 1e-3);
    assert!(text(&package, "master.m3u8").contains("FRAME-RATE=60.000"));

    // A seam in the still is proved by the held picture, and by as many decoded ones as any other.
    let (held, head) = (job.chunks[4].head[3], &job.chunks[6].head);
    assert_eq!(head[0].hash, held.hash);
    assert_eq!(head.len(), 1 + job.probe.index.overlap as usize);
    // The chunks above resumed each other's decoders.
    rig.paused.take();
    let alone = rig.encode_chunk(&job.probe, rig.plan(&job.probe).remove(6));
    assert_eq!(alone.unwrap().pictures, job.chunks[6].pictures);
}

#[test]
fn video_of_a_package_is_held_for_as_long_as_there_is_sound() {
    let mut rig = Rig::new(Container::Hls);
    rig.chunk = 3;
    let options = "-itsoffset 2 -f lavfi -i testsrc2=s=96x64:r=25:d=0.2 -f lavfi -i sine=r=48000:d=5 \
        -fps_mode passthrough -c:v libx264 -c:a flac";
    let (job, package) = packaged(&rig, &rig.make("short.mkv", options));
    let (before, own, after) = (
        [0, 500, 1000, 1500],
        [2000, 2040, 2080, 2120, 2160],
        [2500, 3000, 3500, 4000, 4500],
    );
    assert_eq!(job.probe.index.times, [&before[..], &own, &after].concat());
    let length = segments(&package, "64p.m3u8").iter().sum();
    assert_near(&[length], &[5.0], 0.002);
    let codes: Vec<_> = job
        .probe
        .warnings
        .iter()
        .map(|warning| &warning.code)
        .collect();
    assert_eq!(codes, ["video_extended"; 2]);

    let ordinary = rig.make(
        "ordinary.ts",
        &format!("{PICTURES} {TONE} -c:v libx264 -c:a aac"),
    );
    let probe = rig.probe(&ordinary).unwrap();
    assert_eq!((probe.index.times.len(), probe.warnings), (50, Vec::new()));
}
