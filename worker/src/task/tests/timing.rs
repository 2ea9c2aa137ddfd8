//! Time stays exact, and audio with its picture, whatever the source's clock does.

use std::path::Path;

use protocol::Container;

use super::rig::*;

/// The times of a stream's frames, from the first picture on.
fn from_first_picture(path: &Path, selector: &str) -> Vec<f64> {
    let first = times(path, "v")[0];
    times(path, selector)
        .iter()
        .map(|time| time - first)
        .collect()
}

#[test]
fn rate_that_no_container_can_count_does_not_drift_over_many_chunks() {
    for (container, rounding) in [(Container::Mp4, 1e-6), (Container::Mkv, 0.000_501)] {
        let mut rig = Rig::new(container);
        rig.chunk = 211;
        let options = "-f lavfi -i testsrc2=s=16x16:r=60000/1001 -frames:v 7500 -c:v libx264 -preset ultrafast";
        let output = rig.transcode(&rig.make("long.mp4", options));
        assert_near(
            &times(&output.path, "v"),
            &even(7500, 1001.0 / 60_000.0),
            rounding,
        );
    }
}

#[test]
fn edit_list_moves_copied_audio_and_pictures_alike() {
    for container in [Container::Mp4, Container::Mkv] {
        let rig = Rig::new(container);
        rig.make(
            "whole.mp4",
            &format!("{PICTURES} {BEEP} -c:v libx264 -g 999 -c:a aac"),
        );
        let output = rig.transcode(&rig.make("trimmed.mp4", "-ss 0.6 -i whole.mp4 -c copy"));
        assert_near(&[onset(&output.path)], &[0.4], 0.003);
    }
}

#[test]
fn video_that_starts_just_after_its_audio_keeps_that_delay_in_mp4() {
    // Chunks of five pictures give short mini-GOPs, whose packets are shown soon after decoding.
    for delay in [0.01, 0.03, 0.1, 0.16, 0.3] {
        let mut rig = Rig::new(Container::Mp4);
        rig.chunk = 5;
        let options = format!(
            "-itsoffset {delay} -f lavfi -i testsrc2=s=96x64:r=25:d=0.6,settb=1/1000 -f lavfi -i sine=d=1 \
             -fps_mode passthrough -enc_time_base:v 1/1000 -c:v libx264 -bf 0 -c:a flac"
        );
        let output = rig.transcode(&rig.make("late.mkv", &options));
        let wanted: Vec<_> = even(15, 0.04).iter().map(|time| time + delay).collect();
        assert_near(&times(&output.path, "v"), &wanted, 0.001);
        assert_near(&times(&output.path, "a")[..1], &[0.0], 0.001);
    }
}

#[test]
fn gap_is_kept_in_every_track_and_reported() {
    let options = "-vf select=not(between(t\\,0.39\\,0.79)) -af aselect=not(between(t\\,0.39\\,0.79)) \
        -fps_mode passthrough -c:v libx264 -c:a ac3";
    for container in [Container::Mp4, Container::Mkv] {
        let rig = Rig::new(container);
        let source = rig.make("gap.mkv", &format!("{PICTURES} {BEEP} {options}"));
        let output = rig.transcode(&source);
        assert_near(
            &from_first_picture(&output.path, "v"),
            &from_first_picture(&source, "v"),
            0.001,
        );
        let last = |path| from_first_picture(path, "a").split_off(30);
        assert_near(&last(&output.path), &last(&source), 0.002);
        let [video, sound] = output.warnings.try_into().unwrap();
        assert_eq!([video.code, sound.code], ["timestamp_gap"; 2]);
        assert!(
            video
                .message
                .starts_with("the video has a gap of 0.400 s at 0.40"),
            "{}",
            video.message
        );
    }
}

#[test]
fn transport_stream_runs_on_where_its_33_bit_clock_wraps() {
    let rig = Rig::new(Container::Mp4);
    // The clock has 95,443.7 s, and the muxer adds 1.4.
    let options = "-c:v libx264 -g 12 -c:a aac -output_ts_offset 95441.5";
    let source = rig.make("wrap.ts", &format!("{PICTURES} {BEEP} {options}"));
    let output = rig.transcode(&source);
    assert_eq!(output.warnings, []);
    assert_near(
        &from_first_picture(&output.path, "v"),
        &even(50, 0.04),
        1e-5,
    );
    assert_near(&[onset(&output.path)], &[1.0], 0.003);
}

#[test]
fn recordings_joined_end_to_end_play_one_after_the_other_and_each_in_sync() {
    for (encoding, first_start) in [("libx264", 0), ("mpeg2video -q:v 2 -bf 2", 500)] {
        let rig = Rig::new(Container::Mp4);
        let part = |options: &str| format!("{PICTURES} {BEEP} -c:v {encoding} -c:a mp2 {options}");
        let first = format!("-output_ts_offset {first_start}");
        let source = rig.join("joined.ts", [&first, "-vf hflip"].map(part));
        let output = rig.transcode(&source);
        assert!(
            output.codes().contains(&"clock_reset"),
            "{:?}",
            output.warnings
        );
        assert_same_pictures(&source, &output.path);

        let shown = times(&output.path, "v");
        assert_near(&[shown[50] - shown[49]], &[0.06], 0.0201);
        let samples = decoded(&output.path, "-ss 2.5 -ar 48000 -f u8");
        let second_beep = samples
            .iter()
            .position(|sample| sample.abs_diff(128) > 32)
            .unwrap();
        assert_near(&[2.5 + second_beep as f64 / 48_000.0], &[shown[75]], 0.02);
    }
}

#[test]
fn pictures_closer_than_matroska_counts_get_times_of_their_own_or_are_refused() {
    let rig = Rig::new(Container::Mkv);
    let fast = |seconds| format!("-f lavfi -i testsrc2=s=96x64:r=2000:d={seconds} -c:v libx264");
    let output = rig.transcode(&rig.make("burst.mp4", &fast(0.01)));
    assert_near(&times(&output.path, "v"), &even(20, 0.001), 1e-9);
    let [warning] = output.warnings.try_into().unwrap();
    assert_eq!(warning.code, "times_merged");
    assert!(warning.message.starts_with("9 pictures"), "{warning:?}");

    let error = rig
        .probe(&rig.make("long.mp4", &fast(0.05)))
        .unwrap_err()
        .error;
    assert_eq!(error.code, "unsupported_source");
    assert!(
        error.message.contains("more than 1000 pictures a second"),
        "{error:?}"
    );
}
