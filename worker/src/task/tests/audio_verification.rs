//! An output whose audio is wrong is never passed.

use std::fs::File;

use media::{
    Packet,
    packets::{Reader, Writer},
};
use protocol::{Container, task::ObjectRef};

use super::rig::*;

const CONTAINERS: [Container; 3] = [Container::Mp4, Container::Mkv, Container::Hls];

fn job(rig: &Rig, name: &str, audio: &str) -> Job {
    let video = "-f lavfi -i testsrc2=s=32x32:r=5:d=2";
    rig.encode(&rig.make(name, &format!("{video} {TONE} {audio}")))
        .unwrap()
}

/// Why the output fails if it is stitched with the packet file `track` in place of the job's.
fn fault_with(rig: &Rig, job: &mut Job, track: ObjectRef) -> String {
    let own = std::mem::replace(&mut job.audio[0].track, track);
    let stitched = rig.stitch(job).unwrap();
    job.audio[0].track = own;
    let failure = rig.verify_audio(job, &stitched).unwrap_err();
    assert_eq!(
        (&*failure.error.code, failure.retryable),
        ("verification_failed", false)
    );
    failure.error.message
}

#[test]
fn audio_that_is_damaged_late_short_or_has_a_hole_is_caught() {
    type Change = fn(&mut Vec<Packet>);
    let changes: [(&str, Change); 4] = [
        ("has 1 packets that cannot be decoded", |packets| {
            packets[40].data.fill(0x23)
        }),
        ("starts at 0.1", |packets| drop(packets.drain(..8))),
        ("ends at 1.8", |packets| packets.truncate(88)),
        ("decodes to 1.8", |packets| drop(packets.drain(40..47))),
    ];
    for container in CONTAINERS {
        let rig = Rig::new(container);
        let mut job = job(&rig, "source.mkv", "-c:a aac");
        for (reason, change) in changes {
            let (track, packets) =
                Reader::for_track(File::open(&job.audio[0].track.key).unwrap()).unwrap();
            let mut packets = packets.collect::<Result<_, _>>().unwrap();
            change(&mut packets);
            let mut writer = Writer::for_track(&rig.path("changed"), &track).unwrap();
            packets
                .iter()
                .for_each(|packet| writer.write(packet).unwrap());
            writer.finish().unwrap();
            let fault = fault_with(&rig, &mut job, object(&rig.path("changed")));
            assert!(
                fault.contains(&format!("the sound of stream 1 {reason}")),
                "{container}: {fault}"
            );
        }
    }
}

#[test]
fn audio_of_another_codec_layout_or_rate_is_caught() {
    let rig = Rig::new(Container::Mp4);
    let mut planned = job(&rig, "source.mp4", "-c:a aac");
    for (name, audio, reason) in [
        ("codec.mp4", "-c:a ac3", "is ac3, not aac"),
        (
            "layout.mp4",
            "-c:a aac -ac 2",
            "has 2 channels at 48000 Hz, not 1 at",
        ),
        (
            "rate.mp4",
            "-c:a aac -ar 32000",
            "at 32000 Hz, not 1 at 48000 Hz",
        ),
    ] {
        let other = job(&rig, name, audio).audio.remove(0).track;
        let fault = fault_with(&rig, &mut planned, other);
        assert!(fault.contains(reason), "{fault}");
    }
}

#[test]
fn missing_track_is_caught() {
    let rig = Rig::new(Container::Mkv);
    let mut job = job(&rig, "source.mkv", "-map 0 -map 1 -map 1 -c:a flac");
    let second = job.audio.pop().unwrap();
    let stitched = rig.stitch(&job).unwrap();
    job.audio.push(second);
    let failure = rig.verify_audio(&job, &stitched).unwrap_err();
    assert!(failure.error.message.ends_with("has 1 audio tracks, not 2"));
}

#[test]
fn audio_that_does_not_span_its_package_is_caught() {
    let rig = Rig::new(Container::Hls);
    let mut job = job(&rig, "source.mp4", "-c:a aac");
    // As if the track had been measured without its padding.
    job.audio[0].expected.as_mut().unwrap()["content"]["span"] = 2.5.into();
    let failure = rig
        .verify_audio(&job, &rig.stitch(&job).unwrap())
        .unwrap_err();
    assert!(
        failure.error.message.ends_with("of the package's 2.500 s"),
        "{failure:?}"
    );
}

#[test]
fn damaged_header_in_the_source_costs_one_packet_and_not_the_rest_of_the_track() {
    // Where the packet starts, and the bits to flip: E-AC-3 gets a frame of one block, and ADTS gets
    // a CRC and two blocks.
    let cases: [(&str, &[u8], [u8; 7]); 2] = [
        ("eac3", &[0x0b, 0x77, 0x00, 0xbf], [0, 0, 0, 0, 0x30, 0, 0]),
        ("aac", &[0xff, 0xf1, 0x4c, 0x40], [0, 1, 0, 0, 0, 0, 1]),
    ];
    for (codec, header, flips) in cases {
        let rig = Rig::new(Container::Mp4);
        let options = format!("{PICTURES} {TONE} -c:v libx264 -c:a {codec} -b:a 96k");
        let source = rig.make("source.ts", &options);
        let mut bytes = std::fs::read(&source).unwrap();
        // MPEG-TS interrupts its payload every 188 bytes.
        let is_header = |&at: &usize| bytes[at..].starts_with(header) && at % 188 < 180;
        let at = (0..bytes.len()).filter(is_header).nth(20).unwrap();
        (bytes[at..].iter_mut().zip(flips)).for_each(|(byte, flip)| *byte ^= flip);
        let output = rig.transcode(&rig.write("damaged.ts", bytes));
        assert_eq!(output.codes()[0], "source_damaged");
        let count = |path| {
            ffprobe(path, "-select_streams a -show_entries packet=size")["packets"]
                .as_array()
                .unwrap()
                .len()
        };
        assert_eq!(count(&output.path), count(&source) - 1, "{codec}");
    }
}
