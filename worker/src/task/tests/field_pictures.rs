//! H.264 with each field a picture of its own, as broadcasters and cameras write it.
//!
//! No encoder in FFmpeg makes such a stream, so it is written here, from uncompressed macroblocks.

use protocol::Container;

use super::rig::*;

const WIDTH: usize = 96;
const HEIGHT: usize = 64;
/// Frames from one keyframe to the next, which come in the order 0, 2, 1, 4, 3 and so on.
const GOP: usize = 11;
const FRAMES: usize = 5 * GOP;

#[derive(Default)]
struct Bits(Vec<bool>);

impl Bits {
    fn put(&mut self, width: u32, value: usize) -> &mut Self {
        self.0
            .extend((0..width).rev().map(|bit| value >> bit & 1 == 1));
        self
    }

    fn golomb(&mut self, values: &[usize]) -> &mut Self {
        for code in values.iter().map(|value| value + 1) {
            self.put(2 * code.ilog2() + 1, code);
        }
        self
    }

    fn align(&mut self) -> &mut Self {
        self.0.resize(self.0.len().next_multiple_of(8), false);
        self
    }

    fn unit(&mut self, header: u8) -> Vec<u8> {
        let mut unit = vec![0, 0, 0, 1, header];
        for bits in self.put(1, 1).align().0.chunks(8) {
            let byte = bits.iter().fold(0, |byte, &bit| byte << 1 | u8::from(bit));
            if byte <= 3 && unit.ends_with(&[0, 0]) {
                unit.push(3);
            }
            unit.push(byte);
        }
        unit
    }
}

/// Main profile with one frame of reordering (H.264, 7.3.2.1 and 7.3.2.2). Without a `field_rate`,
/// the VUI has no timing information.
fn parameter_sets(field_rate: Option<usize>) -> Vec<u8> {
    let (mut sps, mut pps) = (Bits::default(), Bits::default());
    sps.put(24, 0x4d_00_1e).golomb(&[0, 0, 0, 4, 2]).put(1, 0);
    sps.golomb(&[WIDTH / 16 - 1, HEIGHT / 32 - 1]);
    sps.put(5, 0b00101).put(5, field_rate.is_some().into());
    if let Some(rate) = field_rate {
        sps.put(32, 1).put(32, rate).put(1, 1);
    }
    sps.put(5, 0b00011).golomb(&[0, 0, 15, 15, 1, 3]);
    pps.golomb(&[0, 0]).put(2, 0).golomb(&[0, 0, 0]).put(3, 0);
    pps.golomb(&[0, 0, 0]).put(3, 0);
    [sps.unit(0x67), pps.unit(0x68)].concat()
}

/// One field of the frame that is shown at `place` in its group (H.264, 7.3.3 and 7.3.5).
fn field(frame: &[u8], place: usize, parity: usize) -> Vec<u8> {
    let (is_idr, is_reference) = (place + parity == 0, place.is_multiple_of(2));
    let frame_num = place.div_ceil(2) + place % 2;
    let mut slice = Bits::default();
    slice.golomb(&[0, if is_idr { 2 } else { 0 }, 0]);
    slice.put(4, frame_num).put(1, 1).put(1, parity);
    if is_idr {
        slice.golomb(&[0]);
    }
    slice.put(8, 2 * place + parity).put(2, 0);
    slice.put((is_reference && !is_idr).into(), 0).golomb(&[0]);

    let (luma, chroma) = frame.split_at(WIDTH * HEIGHT);
    let (cb, cr) = chroma.split_at(chroma.len() / 2);
    for macroblock in 0..WIDTH / 16 * HEIGHT / 32 {
        let (x, y) = (macroblock % (WIDTH / 16), macroblock / (WIDTH / 16));
        slice.golomb(if is_idr { &[25] } else { &[0, 30] }).align();
        for (plane, side) in [(luma, 16), (cb, 8), (cr, 8)] {
            let rows = plane.chunks(WIDTH / 16 * side).skip(parity).step_by(2);
            for row in rows.skip(y * side).take(side) {
                for &sample in &row[x * side..][..side] {
                    slice.put(8, sample.into());
                }
            }
        }
    }
    slice.unit(u8::from(is_reference) << 6 | if is_idr { 5 } else { 1 })
}

fn stream(pictures: &[u8], field_rate: Option<usize>) -> Vec<u8> {
    let frames: Vec<_> = pictures.chunks(WIDTH * HEIGHT * 3 / 2).collect();
    let mut stream = Vec::new();
    for group in frames.chunks(GOP) {
        stream.extend(parameter_sets(field_rate));
        let pairs = (2..GOP).step_by(2).flat_map(|place| [place, place - 1]);
        for place in [0].into_iter().chain(pairs) {
            stream.extend(field(group[place], place, 0));
            stream.extend(field(group[place], place, 1));
        }
    }
    stream
}

#[test]
fn each_pair_of_field_pictures_is_one_picture_of_the_output() {
    let mut rig = Rig::new(Container::Mp4);
    let original = rig.make(
        "original.y4m",
        &format!("-f lavfi -i testsrc2=s={WIDTH}x{HEIGHT}:r=25 -frames:v {FRAMES}"),
    );
    let raw = rig.write(
        "fields.h264",
        stream(&decoded(&original, "-f rawvideo"), Some(50)),
    );
    let place = format!("mod(floor(N/2)\\,{GOP})");
    let shift = format!("if({place}\\,4*mod({place}\\,2)-2)");
    let stamps = format!("-bsf:v setts=pts=(N+2+{shift})*DURATION:dts=N*DURATION");
    let timed = rig.make("fields.ts", &format!("-i fields.h264 -c copy {stamps}"));
    let even: Vec<_> = (0..FRAMES).map(|number| number as f64 / 25.0).collect();
    let wrapped = ["fields.mkv", "fields.mp4"].map(|name| rig.make(name, "-i fields.ts -c copy"));
    for source in [raw, timed].into_iter().chain(wrapped) {
        let packets = ffprobe(&source, "-show_packets");
        assert_eq!(packets["packets"].as_array().unwrap().len(), 2 * FRAMES);
        for (deinterlace, code) in [(true, "deinterlaced"), (false, "interlaced_source")] {
            rig.settings.deinterlace = deinterlace;
            let output = rig.transcode(&source);
            assert_eq!(output.codes(), [code], "{source:?}");
            assert_eq!(times(&output.path, "v"), even, "{source:?}");
            let video = &streams(&output.path, "v")[0];
            assert_eq!(video["duration"], "2.200000", "{source:?}");
            assert_eq!(video["r_frame_rate"], "25/1", "{source:?}");
            if !deinterlace {
                assert_same_pictures(&original, &output.path);
            }
        }
    }
}

#[test]
fn raw_field_pictures_run_at_half_their_field_rate_or_else_at_25() {
    let rig = Rig::new(Container::Mp4);
    let original = rig.make(
        "original.y4m",
        &format!("-f lavfi -i testsrc2=s={WIDTH}x{HEIGHT} -frames:v {FRAMES}"),
    );
    let pictures = decoded(&original, "-f rawvideo");
    for (field_rate, frame_rate) in [(Some(60), 30_u32), (None, 25)] {
        let output = rig
            .transcode(&rig.write("fields.h264", stream(&pictures, field_rate)))
            .path;
        let wanted = even(FRAMES as u32, 1.0 / f64::from(frame_rate));
        assert_near(&times(&output, "v"), &wanted, 1e-6);
        let stated =
            ["vui_time_scale", "vui_num_units_in_tick"].map(|name| header_field(&output, name));
        assert_eq!(stated, [Some(u64::from(frame_rate)), Some(1)]);
    }
}

#[test]
fn fields_of_h265_are_not_taken_for_pairs() {
    let rig = Rig::new(Container::Mp4);
    let options = "-vf separatefields -c:v libx265 -x265-params log-level=error:interlace=tff";
    let source = rig.make("fields.ts", &format!("{PICTURES} {options}"));
    let output = rig.transcode(&source);
    assert_eq!(output.codes(), ["interlaced_source"]);
    assert_same_pictures(&source, &output.path);
}
