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
