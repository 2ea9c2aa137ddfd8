//! Every source picture appears once, in order and on time, wherever the chunks are cut.

use std::{fs, os::unix::fs::FileExt};

use protocol::{Container, lease::Failure, task::Chunk};

use super::rig::*;

/// Transcodes 50 pictures at 25 a second, and checks their content and their times.
fn assert_survives(name: &str, encoding: &str) {
    let rig = Rig::new(Container::Mp4);
    let source = rig.make(name, &format!("{PICTURES} {encoding}"));
    let output = rig.transcode(&source);
    assert_eq!(output.warnings, []);
    assert_same_pictures(&source, &output.path);
    let even: Vec<_> = (0..50).map(|number| f64::from(number) / 25.0).collect();
    assert_eq!(times(&output.path, "v"), even);
}

#[test]
fn source_with_one_keyframe_is_cut_into_closed_chunks() {
    assert_survives("one.mp4", "-c:v libx264 -g 999 -sc_threshold 0");
}

#[test]
fn open_gops_keep_their_leading_pictures() {
    assert_survives("open.ts", "-c:v mpeg2video -q:v 2 -g 12 -bf 2");
    assert_survives(
        "open.mkv",
        "-c:v libx264 -x264-params open-gop=1:keyint=12:b-adapt=0",
    );
}

#[test]
fn raw_streams_get_times_in_display_order() {
    assert_survives("raw.h264", "-c:v libx264 -g 12 -b_strategy 0");
    assert_survives(
        "raw.hevc",
        "-c:v libx265 -x265-params log-level=error:keyint=12:b-adapt=0",
    );
}

#[test]
fn avi_with_b_frames_gets_times_in_display_order() {
    assert_survives("mpeg4.avi", "-c:v mpeg4 -q:v 2 -g 12 -bf 2");
    assert_survives("h264.avi", "-c:v libx264 -g 12 -b_strategy 0");
}

#[test]
fn packed_b_frames_are_shown_once_each_and_in_order() {
    let rig = Rig::new(Container::Mp4);
    let source = rig.make(
        "packed.avi",
        &format!("{PICTURES} -c:v libxvid -q:v 2 -g 12 -bf 2"),
    );
    let bytes = fs::read(&source).unwrap();
    assert!(
        bytes.array_windows().any(|mark| mark == b"DivX"),
        "the B-frames are not packed"
    );
    let output = rig.transcode(&source);
    assert_eq!(output.warnings, []);
    assert_same_pictures(&source, &output.path);
    let shown = times(&output.path, "v");
    assert!(
        shown
            .array_windows()
            .all(|[a, b]| (b - a - 0.04).abs() < 1e-6),
        "{shown:?}"
    );
}

#[test]
fn frames_that_are_only_for_reference_are_not_shown() {
    // VP9 joins such a frame to the next one, unless they are parted again.
    for (name, codec) in [
        ("hidden.webm", "libvpx"),
        ("hidden.nut", "libvpx-vp9 -bsf:v vp9_superframe_split"),
    ] {
        let rig = Rig::new(Container::Mp4);
        let options = format!(
            "-f lavfi -i testsrc2=s=96x64:r=25:d=2,noise=alls=12:allf=t -c:v {codec} -b:v 300k -g 30 -auto-alt-ref 1 -lag-in-frames 16"
        );
        rig.make(&format!("first-{name}"), &format!("{options} -pass 1"));
        let source = rig.make(name, &format!("{options} -pass 2"));
        let packets = ffprobe(&source, "-show_packets");
        assert!(packets["packets"].as_array().unwrap().len() > 50, "{name}");
        let output = rig.transcode(&source);
        assert_eq!(output.warnings, [], "{name}");
        assert_same_pictures(&source, &output.path);
        assert_eq!(times(&output.path, "v"), times(&source, "v"));
    }
}

#[test]
fn stretch_without_a_keyframe_is_decoded_once_and_gives_what_a_fresh_decoder_would() {
    let mut rig = Rig::new(Container::Mp4);
    rig.chunk = 4;
    let source = rig.make(
        "one.mp4",
        &format!("{PICTURES} -c:v libx264 -g 999 -sc_threshold 0"),
    );
    let [probe, other] = [(); 2].map(|()| rig.probe(&source).unwrap());
    let encode = |chunk: &Chunk| {
        let result = rig.encode_chunk(&probe, chunk.clone())?;
        Ok::<_, Failure>((result.pictures, result.head, result.tail, result.warnings))
    };
    // Some chunks go to other workers.
    let chunks = [0, 1, 2, 6, 11, 12].map(|index| rig.plan(&probe).remove(index));
    let fresh = chunks.each_ref().map(|chunk| {
        rig.paused.take();
        encode(chunk).unwrap()
    });

    assert_eq!(encode(&chunks[0]).unwrap(), fresh[0]);
    let stored = fs::File::options()
        .write(true)
        .open(&probe.packets.key)
        .unwrap();
    stored.write_all_at(&[0; 100], 0).unwrap();
    for (chunk, fresh) in chunks.iter().zip(fresh).skip(1) {
        assert_eq!(encode(chunk).unwrap(), fresh);
        // Another job comes in between.
        rig.encode_chunk(&other, rig.plan(&other).remove(0))
            .unwrap();
    }
    assert_eq!(encode(&chunks[1]).unwrap_err().error.code, "damaged_object");
}

#[test]
fn times_stamped_in_decoding_order_are_put_right() {
    assert_survives(
        "misplaced.mp4",
        "-c:v libx264 -g 12 -b_strategy 0 -bsf:v setts=pts=DTS-STARTDTS:dts=DTS-STARTDTS",
    );
}

#[test]
fn parameter_sets_changed_once_reach_every_later_chunk() {
    let rig = Rig::new(Container::Mp4);
    let part = |name, options| {
        fs::read(rig.make(name, &format!("{PICTURES} -c:v libx264 -g 10 {options}"))).unwrap()
    };
    let first = part("first.h264", "-coder cabac");
    // The second part's sets come once, in front, rather than at each of its keyframes.
    let sets = part(
        "sets.h264",
        "-coder cavlc -vf hflip -frames:v 1 -bsf:v filter_units=pass_types=7|8",
    );
    let slices = part(
        "slices.h264",
        "-coder cavlc -vf hflip -bsf:v filter_units=remove_types=7|8",
    );
    let source = rig.write("joined.h264", [first, sets, slices].concat());
    assert_same_pictures(&source, &rig.transcode(&source).path);
}

#[test]
fn start_that_cannot_decode_properly_shows_at_the_seam() {
    let rig = Rig::new(Container::Mp4);
    let source = rig.make(
        "refresh.mkv",
        &format!(
            "{PICTURES} -c:v libx264 -x264-params intra-refresh=1:keyint=16:bframes=0:scenecut=0"
        ),
    );
    let probe = rig.probe(&source).unwrap();
    let [first, second, _] = rig.plan(&probe).try_into().unwrap();
    assert!(second.bytes.start > 0);

    let tail = rig.encode_chunk(&probe, first).unwrap().tail;
    assert_ne!(rig.encode_chunk(&probe, second.clone()).unwrap().head, tail);
    let repaired = rig
        .encode_chunk(
            &probe,
            Chunk {
                bytes: 0..0,
                ..second
            },
        )
        .unwrap();
    assert_eq!((repaired.head, repaired.pictures.len()), (tail, 17));
}

#[test]
fn pictures_that_an_edit_list_hides_stay_hidden() {
    let rig = Rig::new(Container::Mp4);
    rig.make("whole.mp4", &format!("{PICTURES} -c:v libx264 -g 999"));
    let source = rig.make("trimmed.mp4", "-ss 0.6 -i whole.mp4 -c copy");
    let output = rig.transcode(&source);
    assert_eq!(times(&output.path, "v").len(), 35);
    assert_same_pictures(&source, &output.path);
}

#[test]
fn variable_frame_rate_is_kept_in_both_containers() {
    for container in [Container::Mp4, Container::Mkv] {
        let mut rig = Rig::new(container);
        rig.chunk = 3;
        let options =
            "-vf select=not(between(n\\,5\\,19)+between(n\\,26\\,33)) -fps_mode vfr -c:v libx264";
        let source = rig.make("uneven.mp4", &format!("{PICTURES} {options}"));
        assert_eq!(
            times(&rig.transcode(&source).path, "v"),
            times(&source, "v")
        );
    }
}

#[test]
fn output_does_not_depend_on_the_run_or_its_threads() {
    for container in [Container::Mp4, Container::Mkv] {
        let mut rig = Rig::new(container);
        let source = rig.make(
            "source.mov",
            &format!("{PICTURES} {TONE} -c:v mjpeg -pix_fmt yuvj422p -c:a pcm_s16le"),
        );
        let first = fs::read(rig.transcode(&source).path).unwrap();
        rig.threads = 3;
        assert!(first == fs::read(rig.transcode(&source).path).unwrap());
    }
}
