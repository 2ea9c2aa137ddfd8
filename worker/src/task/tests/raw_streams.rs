//! A stream without a container gets the frame rate that its headers state, or else 25, with every
//! version of FFmpeg.

use std::{fs, path::Path};

use protocol::Container;

use super::rig::*;

/// More than the 50 that libavformat reads to guess a frame rate.
const FRAMES: u32 = 64;
const X265: &str = "-c:v libx265 -preset ultrafast -x265-params log-level=error";
const AV1: &str = "-c:v libaom-av1 -usage realtime -cpu-used 8";

fn pictures(rate: &str) -> String {
    format!("-f lavfi -i testsrc2=s=128x96:r={rate} -frames:v {FRAMES}")
}

/// The output has `count` evenly spaced pictures, and its VUI states their rate, `num / den`.
fn assert_rate(rig: &Rig, source: &Path, count: u32, (num, den): (u32, u32)) {
    let (output, step) = (rig.transcode(source).path, f64::from(den) / f64::from(num));
    let stated =
        ["vui_time_scale", "vui_num_units_in_tick"].map(|name| header_field(&output, name));
    assert_eq!(
        stated,
        [num, den].map(|term| Some(term.into())),
        "{source:?}"
    );
    let rounding = if rig.settings.container == Container::Mkv {
        0.000_501
    } else {
        0.000_01
    };
    assert_near(&times(&output, "v"), &even(count, step), rounding);
    let duration = ffprobe(&output, "-show_format")["format"]["duration"].take();
    let duration = duration.as_str().unwrap().parse().unwrap();
    assert_near(&[duration], &[f64::from(count) * step], 0.001_01);
}

#[test]
fn raw_stream_keeps_the_frame_rate_in_its_headers() {
    let rig = Rig::new(Container::Mp4);
    for (num, den) in [(60, 1), (30_000, 1001)] {
        let av1 =
            format!("{AV1} -bsf:v av1_metadata=tick_rate={num}/{den}:num_ticks_per_picture=1");
        for (extension, encoding) in [
            ("hevc", X265),
            ("h264", "-c:v libx264"),
            ("m2v", "-c:v mpeg2video -bf 2"),
            ("m1v", "-c:v mpeg1video"),
            ("m4v", "-c:v mpeg4 -bf 2 -f m4v"),
            ("obu", &av1),
        ] {
            let options = format!("{} {encoding}", pictures(&format!("{num}/{den}")));
            let source = rig.make(&format!("{num}.{extension}"), &options);
            assert_rate(&rig, &source, FRAMES, (num, den));
        }
    }
    // FFmpeg flags every packet of raw H.263 as a keyframe, and the rig does not repair seams.
    let h263 = rig.make("fixed.h263", &format!("{} -g 1", pictures("30000/1001")));
    assert_rate(&rig, &h263, FRAMES, (30_000, 1001));
}

#[test]
fn raw_stream_of_one_or_two_pictures_keeps_its_frame_rate() {
    let rig = Rig::new(Container::Mp4);
    for count in [1, 2] {
        for (extension, encoding) in [("hevc", X265), ("h264", ""), ("m2v", "")] {
            let options = format!("{} -frames:v {count} {encoding}", pictures("60"));
            let source = rig.make(&format!("{count}.{extension}"), &options);
            assert_rate(&rig, &source, count, (60, 1));
        }
    }
}

#[test]
fn raw_stream_without_timing_information_runs_at_25_to_its_end() {
    for container in [Container::Mp4, Container::Mkv] {
        let rig = Rig::new(container);
        for (name, encoding) in [
            ("untimed.hevc", &*format!("{X265}:vui-timing-info=0")),
            ("untimed.obu", AV1),
            (
                "untimed.dnxhd",
                "-s 256x128 -c:v dnxhd -profile:v dnxhr_lb -pix_fmt yuv422p",
            ),
        ] {
            let source = rig.make(name, &format!("{} {encoding}", pictures("60")));
            assert_rate(&rig, &source, FRAMES, (25, 1));
        }
    }
}

#[test]
fn interlaced_raw_stream_has_the_rate_of_the_pictures_that_it_decodes_to() {
    let rig = Rig::new(Container::Mp4);
    let fields = format!("-vf separatefields {X265}:interlace=tff");
    for (name, encoding, rate) in [
        ("frames.h264", "-vf setfield=tff -flags +ildct", 30),
        (
            "frames.m2v",
            "-vf setfield=tff -flags +ildct+ilme -bf 2",
            30,
        ),
        // Each field of H.265 is a picture.
        ("fields.hevc", &fields, 60),
    ] {
        let source = rig.make(name, &format!("{} {encoding}", pictures("30")));
        assert_rate(&rig, &source, FRAMES, (rate, 1));
    }
}

#[test]
fn frame_rate_of_a_raw_stream_reaches_the_level_and_the_playlist() {
    let mut rig = Rig::new(Container::Mp4);
    let source = rig.make("fast.hevc", &format!("{} {X265}", pictures("60")));
    // Level 1 holds 128x96 at up to 45 pictures a second (H.265, table A.8), so this is level 2.
    assert_eq!(
        header_field(&rig.transcode(&source).path, "general_level_idc"),
        Some(60)
    );

    rig.settings.container = Container::Hls;
    let package = rig.stitch(&rig.encode(&source).unwrap()).unwrap();
    let archive = fs::read(&package.file.key).unwrap();
    let master = package.members.last().unwrap();
    let master =
        str::from_utf8(&archive[master.offset as usize..][..master.size as usize]).unwrap();
    assert!(
        master.contains("FRAME-RATE=60.000") && master.contains(".L60"),
        "{master}"
    );
}
