//! A wrong output is never passed.

use std::fs::{self, File};

use media::{
    Packet,
    packets::{Reader, Writer},
};
use protocol::{Bits, Container, Stereo, task::ObjectRef};

use super::rig::*;

/// A job of five chunks of ten pictures.
fn job(container: Container) -> (Rig, Job) {
    let mut rig = Rig::new(container);
    rig.chunk = 10;
    let job = rig
        .encode(&rig.make("source.mp4", &format!("{PICTURES} -c:v libx264")))
        .unwrap();
    (rig, job)
}

/// Changes a stored chunk's packets, as a faulty worker would: the file stays well formed.
fn tamper(chunk: &mut ObjectRef, change: impl FnOnce(&mut Vec<Packet>)) {
    let (track, packets) = Reader::for_track(File::open(&chunk.key).unwrap()).unwrap();
    let mut packets = packets.collect::<Result<_, _>>().unwrap();
    change(&mut packets);
    let mut writer = Writer::for_track(chunk.key.as_ref(), &track).unwrap();
    packets
        .iter()
        .for_each(|packet| writer.write(packet).unwrap());
    writer.finish().unwrap();
    *chunk = object(chunk.key.as_ref());
}

/// The chunks whose ranges fail verification, with the reasons.
fn rejected(rig: &Rig, job: &Job, file: &ObjectRef) -> (Vec<usize>, String) {
    let failure = |chunk| {
        let failure = rig.verify(job, file, chunk).err()?;
        assert_eq!(
            (failure.error.code.as_str(), failure.retryable),
            ("verification_failed", false)
        );
        Some((chunk, failure.error.message))
    };
    (0..job.chunks.len()).filter_map(failure).unzip()
}

#[test]
fn damaged_chunk_is_caught() {
    for container in [Container::Mp4, Container::Mkv] {
        let (rig, mut job) = job(container);
        tamper(&mut job.chunks[2].chunk, |packets| {
            let middle = packets[0].data.len() / 2;
            packets[0].data[middle] ^= 0x10;
        });
        let (chunks, reasons) = rejected(&rig, &job, &rig.stitch(&job).unwrap().file);
        assert_eq!(chunks, [2]);
        assert!(reasons.contains("picture 20 at 0.800 s"), "{reasons}");
    }
}

#[test]
fn second_view_that_is_damaged_missing_or_another_is_caught() {
    let mut rig = Rig::new(Container::Mp4);
    (rig.chunk, rig.settings.stereo) = (10, Some(Stereo::SideBySide));
    let source = rig.make("source.mp4", &format!("{PICTURES} -c:v libx264"));
    let mut job = rig.encode(&source).unwrap();
    let second_view = |packet: &Packet| {
        let start = packet
            .data
            .array_windows()
            .position(|start| matches!(start, [0, 0, 1, _, 9]));
        start.unwrap() + 5
    };
    tamper(&mut job.chunks[0].chunk, |packets| {
        let middle = second_view(&packets[0]).midpoint(packets[0].data.len());
        packets[0].data[middle] ^= 0x10;
    });
    tamper(&mut job.chunks[2].chunk, |packets| {
        let last = packets.last_mut().unwrap();
        last.data.truncate(second_view(last) - 6);
    });
    // A flawless second view of the same left eye, but of another right one.
    let other = "-i source.mp4 -vf drawbox=x=60:w=8:h=8:c=red:t=fill -c:v libx264 -qp 0";
    job.chunks[3].chunk = rig
        .encode(&rig.make("other.mp4", other))
        .unwrap()
        .chunks
        .remove(3)
        .chunk;

    let (chunks, reasons) = rejected(&rig, &job, &rig.stitch(&job).unwrap().file);
    assert_eq!(chunks, [0, 2, 3]);
    assert!(reasons.contains("has no second view"), "{reasons}");
    assert!(
        reasons.contains("picture 30 at 1.200 s is not the picture"),
        "{reasons}"
    );
}

#[test]
fn swapped_chunks_are_caught() {
    for container in [Container::Mp4, Container::Mkv] {
        let (rig, mut job) = job(container);
        let [one, three] = job.chunks.get_disjoint_mut([1, 3]).unwrap();
        std::mem::swap(&mut one.chunk, &mut three.chunk);
        let distance = three.pictures[0].time - one.pictures[0].time;
        // With their own times they do not even get into the container.
        assert!(
            rig.stitch(&job)
                .unwrap_err()
                .error
                .message
                .contains("out of order")
        );

        // With each other's they make a flawless file, of the wrong pictures.
        for (chunk, shift) in [(1, -distance), (3, distance)] {
            tamper(&mut job.chunks[chunk].chunk, |packets| {
                packets
                    .iter_mut()
                    .for_each(|packet| packet.pts = packet.pts.map(|time| time + shift));
            });
        }
        let (chunks, reasons) = rejected(&rig, &job, &rig.stitch(&job).unwrap().file);
        assert_eq!(chunks, [1, 3]);
        assert!(
            reasons.contains("is not the picture that was encoded"),
            "{reasons}"
        );
    }
}

#[test]
fn right_picture_at_the_wrong_time_is_caught() {
    let (rig, mut job) = job(Container::Mp4);
    tamper(&mut job.chunks[1].chunk, |packets| {
        packets[3].pts = packets[3].pts.map(|time| time + 1)
    });
    let (chunks, reasons) = rejected(&rig, &job, &rig.stitch(&job).unwrap().file);
    assert_eq!(chunks, [1]);
    assert!(reasons.contains("is shown at"), "{reasons}");
}

#[test]
fn missing_and_surplus_chunks_are_caught() {
    let (rig, mut job) = job(Container::Mp4);
    let whole = rig.stitch(&job).unwrap().file;
    let last = job.chunks.pop().unwrap();
    assert_eq!(rejected(&rig, &job, &whole).0, [3]);

    let short = rig.stitch(&job).unwrap().file;
    job.chunks.push(last);
    assert_eq!(rejected(&rig, &job, &short).0, [3, 4]);
}

#[test]
fn chunk_damaged_in_storage_is_not_stitched() {
    let (rig, job) = job(Container::Mp4);
    let mut bytes = fs::read(&job.chunks[4].chunk.key).unwrap();
    *bytes.last_mut().unwrap() ^= 1;
    fs::write(&job.chunks[4].chunk.key, bytes).unwrap();
    assert_eq!(rig.stitch(&job).unwrap_err().error.code, "damaged_object");
}

#[test]
fn chunks_with_different_parameter_sets_are_not_joined() {
    let (mut rig, mut job) = job(Container::Mp4);
    rig.settings.merge_level = 2;
    job.chunks[1] = rig
        .encode_chunk(&job.probe, rig.plan(&job.probe).remove(1))
        .unwrap();
    assert!(
        rig.stitch(&job)
            .unwrap_err()
            .error
            .message
            .contains("different parameter sets")
    );
}

#[test]
fn stream_that_does_not_fit_the_vbv_is_caught() {
    let (mut rig, job) = job(Container::Mkv);
    let file = rig.stitch(&job).unwrap().file;
    // Chunks last 0.4 s.
    let rate = 20 * job.chunks.iter().map(|chunk| chunk.bytes).min().unwrap();
    let mut under = |rate: u64, size: u64| {
        (rig.settings.max_bitrate, rig.settings.buffer_size) = (Some(Bits(rate)), Some(Bits(size)));
        rejected(&rig, &job, &file)
    };
    assert_eq!(under(4 * rate, 8 * rate).0, [0; 0]);
    let (chunks, reasons) = under(4 * rate, rate / 100);
    assert!(
        chunks == [0, 1, 2, 3, 4] && reasons.contains("runs dry near 0.000 s"),
        "{reasons}"
    );
    let (chunks, reasons) = under(rate / 2, 8 * rate);
    assert!(
        chunks == [0, 1, 2, 3] && reasons.contains("too low for the chunk after"),
        "{reasons}"
    );
}

/// Changes the bytes after the `number`-th place, from 0, where `name` occurs in a file.
fn patch(file: &ObjectRef, name: &[u8], number: usize, change: impl FnOnce(&mut [u8])) {
    let mut bytes = fs::read(&file.key).unwrap();
    let mut places = (0..bytes.len()).filter(|&at| bytes[at..].starts_with(name));
    let at = places.nth(number).unwrap() + name.len();
    change(&mut bytes[at..]);
    fs::write(&file.key, bytes).unwrap();
}

#[test]
fn samples_that_leave_a_hole_are_caught() {
    for container in [Container::Mp4, Container::Hls] {
        let (rig, mut job) = job(container);
        // Every picture is still shown on time.
        tamper(&mut job.chunks[1].chunk, |packets| {
            packets[1].duration -= 256;
            packets[2].duration += 256;
        });
        let stitched = rig.stitch(&job).unwrap();
        let verify = |chunk| match container {
            Container::Hls => rig.verify_segments(&job, &stitched, chunk),
            _ => rig.verify(&job, &stitched.file, chunk),
        };
        assert_eq!([0, 2].map(|chunk| verify(chunk).unwrap()), [10, 10]);
        let reason = verify(1).unwrap_err().error.message;
        assert!(
            reason.contains("lasts 0.0200 s, but its picture 0.0400 s"),
            "{reason}"
        );
    }
}

#[test]
fn segment_that_is_decoded_out_of_turn_is_caught() {
    let (rig, job) = job(Container::Hls);
    let package = rig.stitch(&job).unwrap();
    // The segment is decoded a tick later, and each of its pictures is shown as before.
    patch(&package.file, b"tfdt", 1, |tfdt| tfdt[11] += 1);
    patch(&package.file, b"trun", 1, |trun| {
        // After the first sample's flags, each sample has a size and a composition offset.
        assert_eq!(trun[..8], [0, 0, 0xa, 5, 0, 0, 0, 10]);
        for offset in trun[20..]
            .as_chunks_mut::<4>()
            .0
            .iter_mut()
            .step_by(2)
            .take(10)
        {
            *offset = (i32::from_be_bytes(*offset) - 1).to_be_bytes();
        }
    });
    let reason = rig
        .verify_segments(&job, &package, 1)
        .unwrap_err()
        .error
        .message;
    assert!(
        reason.contains("decoded from 0.400 s is not shown from then"),
        "{reason}"
    );
}

#[test]
fn file_that_states_another_length_is_caught() {
    let (rig, job) = job(Container::Mp4);
    let file = rig.stitch(&job).unwrap().file;
    patch(&file, b"elst", 0, |elst| elst[10] += 50);
    let (chunks, reasons) = rejected(&rig, &job, &file);
    assert!(
        chunks == [4] && reasons.contains("ends at 3.000 s instead of 2.000 s"),
        "{reasons}"
    );
}

#[test]
fn stream_that_declares_too_low_a_frame_rate_is_caught() {
    let (rig, mut job) = job(Container::Mkv);
    let mut slow = job.probe.clone();
    slow.video.details["content"]["renditions"][0]["frame_rate"]["num"] = 20.into();
    let chunks = rig.plan(&slow).into_iter();
    job.chunks = (chunks.map(|chunk| rig.encode_chunk(&slow, chunk).unwrap())).collect();
    let (chunks, reasons) = rejected(&rig, &job, &rig.stitch(&job).unwrap().file);
    assert_eq!(chunks, [0, 1, 2, 3, 4]);
    assert!(
        reasons.contains("declares 20.000 pictures a second, but has 25.000"),
        "{reasons}"
    );
}

#[test]
fn level_allows_the_bit_rate_and_a_lower_one_is_caught() {
    let mut rig = Rig::new(Container::Mp4);
    rig.chunk = 50;
    let noise = "-f lavfi -i testsrc2=s=96x64:r=25:d=2,noise=alls=40:allf=t -c:v libx264 -qp 0";
    let job = rig.encode(&rig.make("noise.mp4", noise)).unwrap();
    // Level 1 would do for the size, but allows 128 kb/s. Level 2 allows 1500.
    assert!((400_000..1_400_000).contains(&(4 * job.chunks[0].bytes)));
    let file = rig.stitch(&job).unwrap().file;
    assert_eq!(
        header_field(file.key.as_ref(), "general_level_idc"),
        Some(60)
    );
    assert_eq!(rejected(&rig, &job, &file).0, [0; 0]);

    patch(&file, b"hvcC", 0, |record| record[12] = 30);
    let (_, reason) = rejected(&rig, &job, &file);
    assert!(reason.contains("is beyond its level 1.0"), "{reason}");
}

#[test]
fn levels_of_h264_and_av1_allow_their_bit_rates_too() {
    // The size and frame rate alone would fit level 1.1 of H.264, and level 2.0 of AV1.
    for (codec, least_rate, least_level) in [("h264", 2.5e6, 21), ("av1", 1.5e6, 1)] {
        let mut rig = Rig::new(Container::Mp4);
        (rig.settings.codec, rig.settings.crf) = (codec.parse().unwrap(), 3.0);
        rig.chunk = 10;
        let noise = "-f lavfi -i testsrc2=s=160x128:r=25:d=0.8,noise=alls=100:allf=t";
        let job = rig.encode(&rig.make("noise.y4m", noise)).unwrap();
        let bytes: u64 = job.chunks.iter().map(|chunk| chunk.bytes).sum();
        assert!(10.0 * bytes as f64 > least_rate, "{codec}: {bytes}");
        let file = rig.stitch(&job).unwrap().file;
        assert_eq!(rejected(&rig, &job, &file).0, [0; 0]);

        // AV1's second chunk repeats the header, which a decoder that starts there goes by.
        let options = format!("-ss 0.4 -i {} -c copy", file.key);
        let raw = if codec == "av1" {
            "later.obu"
        } else {
            "later.h264"
        };
        for path in [file.key.clone().into(), rig.make(raw, &options)] {
            let level = streams(&path, "v")[0]["level"].as_i64().unwrap();
            assert!(
                (least_level..least_level + 10).contains(&level),
                "{path:?}: {level}"
            );
        }
    }
}
