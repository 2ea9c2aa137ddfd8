//! Pictures keep their colours, shape and orientation.

use std::{fs, path::Path, process::Command};

use protocol::Container;

use super::rig::*;

const SHORT: &str = "-f lavfi -i testsrc2=s=96x64:r=5:d=0.6";

#[test]
fn any_pixel_format_becomes_420_and_deep_ones_keep_ten_bits() {
    let rig = Rig::new(Container::Mp4);
    for (from, to) in [
        ("yuv444p", "yuv420p"),
        ("yuyv422", "yuv420p"),
        ("nv12", "yuv420p"),
        ("bgr24", "yuv420p"),
        ("pal8", "yuv420p"),
        ("gray", "yuv420p"),
        ("yuv420p10le", "yuv420p10le"),
        ("yuv422p12le", "yuv420p10le"),
        ("rgb48le", "yuv420p10le"),
    ] {
        let source = rig.make(
            &format!("{from}.nut"),
            &format!("{SHORT} -c:v rawvideo -pix_fmt {from}"),
        );
        let output = rig.transcode(&source);
        let format = streams(&output.path, "v")[0]["pix_fmt"]
            .as_str()
            .unwrap()
            .replace("yuvj", "yuv");
        assert_eq!(format, to, "from {from}");
        assert_same_pictures(&source, &output.path);
    }
}

#[test]
fn full_range_stays_full_range() {
    let rig = Rig::new(Container::Mp4);
    let source = rig.make(
        "camera.avi",
        &format!("{SHORT} -c:v mjpeg -q:v 2 -pix_fmt yuvj422p"),
    );
    let output = rig.transcode(&source);
    assert_eq!(streams(&output.path, "v")[0]["color_range"], "pc");
    assert_same_pictures(&source, &output.path);
}

#[test]
fn hdr10_keeps_its_colour_description_and_metadata() {
    let x265 = "log-level=error:colorprim=bt2020:transfer=smpte2084:colormatrix=bt2020nc:chromaloc=2:max-cll=1000,400:\
        master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,1)";
    for container in [Container::Mp4, Container::Mkv] {
        let rig = Rig::new(container);
        let source = rig.make(
            "hdr.hevc",
            &format!("{SHORT} -pix_fmt yuv420p10le -c:v libx265 -x265-params {x265}"),
        );
        let output = rig.transcode(&source).path;
        let in_container = streams(&output, "v")[0]["side_data_list"].to_string();
        assert!(
            in_container.contains("Mastering display")
                && in_container.contains(r#""max_content":1000"#)
        );

        let raw = rig.write("raw.hevc", decoded(&output, "-c copy -f hevc"));
        let [wanted, got] =
            [&source, &raw].map(|path| ffprobe(path, "-show_frames")["frames"][0].take());
        for key in [
            "color_primaries",
            "color_transfer",
            "color_space",
            "chroma_location",
        ] {
            assert_eq!(got[key].as_str().unwrap(), wanted[key]);
        }
        let messages = got["side_data_list"].as_array().unwrap();
        assert_eq!(messages.len(), 2);
        assert!(messages.iter().all(|message| {
            wanted["side_data_list"]
                .as_array()
                .unwrap()
                .contains(message)
        }));
    }
}

#[test]
fn sample_aspect_ratio_is_in_both_container_and_stream() {
    for container in [Container::Mp4, Container::Mkv] {
        let rig = Rig::new(container);
        let output = rig
            .transcode(&rig.make("wide.mp4", &format!("{SHORT} -vf setsar=4/3 -c:v libx264")))
            .path;
        let raw = rig.write("raw.hevc", decoded(&output, "-c copy -f hevc"));
        for path in [output, raw] {
            assert_eq!(streams(&path, "v")[0]["sample_aspect_ratio"], "4:3");
        }
    }
}

#[test]
fn rotation_is_signalled_in_mp4_and_applied_in_matroska() {
    const ONE: i32 = 1 << 16;
    let matrix = |[a, b, c, d]: [i32; 4]| {
        [a, b, 0, c, d, 0, 0, 0, 1 << 30]
            .map(i32::to_be_bytes)
            .concat()
    };
    for container in [Container::Mp4, Container::Mkv] {
        let rig = Rig::new(container);
        let mut file = fs::read(rig.make("level.mp4", &format!("{SHORT} -c:v libx264"))).unwrap();
        // The command's options for this differ between versions of FFmpeg. The track header does not.
        let identity = matrix([ONE, 0, 0, ONE]);
        let at = file
            .windows(identity.len())
            .rposition(|bytes| bytes == identity)
            .unwrap();
        for turn in [[0, ONE, -ONE, 0], [-ONE, 0, 0, -ONE], [0, -ONE, ONE, 0]] {
            file[at..][..identity.len()].copy_from_slice(&matrix(turn));
            let source = rig.write("turned.mp4", &file);
            let output = rig.transcode(&source).path;
            assert_same_pictures(&source, &output);
            let is_transposed = container == Container::Mkv && turn[0] == 0;
            assert_eq!(
                streams(&output, "v")[0]["width"],
                if is_transposed { 64 } else { 96 }
            );
        }
    }
}

/// The mean squared error of each picture's luma.
fn errors(output: &Path, wanted: &Path) -> Vec<f64> {
    let [got, wanted] = [output, wanted]
        .map(|path| decoded(path, "-fps_mode passthrough -pix_fmt gray -f rawvideo"));
    assert_eq!(got.len(), wanted.len());
    let error = |(a, b): (&[u8], &[u8])| {
        let squares = a
            .iter()
            .zip(b)
            .map(|(a, b)| f64::from(a.abs_diff(*b)).powi(2));
        squares.sum::<f64>() / a.len() as f64
    };
    got.chunks(96 * 64)
        .zip(wanted.chunks(96 * 64))
        .map(error)
        .collect()
}

#[test]
fn interlaced_source_loses_its_combs_and_keeps_still_detail_across_seams() {
    // Still lines one row high on the left, and a bar that moves on the right.
    let scene = "-f lavfi -i nullsrc=s=96x64:r=50:d=1.6,\
        geq=if(lt(X\\,32)\\,60+120*mod(Y\\,2)\\,if(lt(mod(X+3*N\\,64)\\,20)\\,200\\,40)):128:128";
    for (name, order, encoding) in [
        (
            "top.ts",
            "tff",
            "-c:v mpeg2video -q:v 1 -qmin 1 -g 5 -bf 0 -flags +ilme+ildct",
        ),
        (
            "bottom.mkv",
            "bff",
            "-c:v libx264 -qp 2 -g 5 -pix_fmt yuv422p10le -x264-params bff=1",
        ),
    ] {
        let mut rig = Rig::new(Container::Mp4);
        (rig.chunk, rig.settings.crf) = (5, 0.0);
        let source = rig.make(
            name,
            &format!("{scene} -vf interlace=scan={order}:lowpass=0 {encoding}"),
        );
        let wanted = rig.make(
            "wanted.y4m",
            &format!("{scene} -vf framestep=2 -pix_fmt yuv420p"),
        );
        let output = rig.transcode(&source);
        assert_eq!(output.codes(), ["deinterlaced"]);
        // The very first picture has none before it to tell what stands still.
        let smooth = errors(&output.path, &wanted);
        assert!(
            smooth[1..].iter().all(|&error| error < 20.0),
            "{name}: {smooth:?}"
        );

        rig.settings.deinterlace = false;
        let output = rig.transcode(&source);
        assert_eq!(output.codes(), ["interlaced_source"]);
        assert!(errors(&output.path, &wanted).iter().sum::<f64>() > 40.0 * 300.0);
    }
}

#[test]
fn hlg_is_signalled_in_both_container_and_stream() {
    for (container, mark) in [
        (Container::Mp4, &b"colrnclx\0\x09\0\x12\0\x09"[..]),
        (Container::Mkv, b"\x55\xba\x81\x12"),
    ] {
        let rig = Rig::new(container);
        let options = "-pix_fmt yuv420p10le -vf setparams=color_primaries=bt2020:color_trc=arib-std-b67:colorspace=bt2020nc -c:v ffv1";
        let output = rig
            .transcode(&rig.make("hlg.mkv", &format!("{SHORT} {options}")))
            .path;
        assert!(
            fs::read(&output)
                .unwrap()
                .windows(mark.len())
                .any(|bytes| bytes == mark),
            "{container}"
        );
        let raw = rig.write("raw.hevc", decoded(&output, "-c copy -f hevc"));
        assert_eq!(streams(&raw, "v")[0]["color_transfer"], "arib-std-b67");
    }
}

#[test]
fn transparency_is_left_out_with_a_warning() {
    let rig = Rig::new(Container::Mp4);
    for (name, encoding) in [
        ("png.mov", "png -pix_fmt rgba"),
        ("vp8.webm", "libvpx -auto-alt-ref 0 -pix_fmt yuva420p"),
    ] {
        let source = rig.make(name, &format!("{SHORT} -c:v {encoding}"));
        assert_eq!(rig.transcode(&source).codes(), ["alpha_dropped"], "{name}");
    }
}

/// Overwrites the first place where a file has `old`.
fn patch(path: &Path, old: &[u8], new: &[u8]) {
    let mut bytes = fs::read(path).unwrap();
    let at = bytes
        .windows(old.len())
        .position(|part| part == old)
        .unwrap();
    bytes[at..at + new.len()].copy_from_slice(new);
    fs::write(path, bytes).unwrap();
}

#[test]
fn reserved_colour_code_becomes_unspecified_in_stream_and_container() {
    const UNSPECIFIED: u64 = 2;
    // Each code's name in the VUI, and the last byte of its Matroska element's id.
    const CODES: [(&str, u8); 3] = [
        ("colour_primaries", 0xbb),
        ("transfer_characteristics", 0xba),
        ("matrix_coefficients", 0xb1),
    ];
    let bt709 = "-vf setparams=color_primaries=bt709:color_trc=bt709:colorspace=bt709:range=tv";
    for container in [Container::Mp4, Container::Mkv] {
        let rig = Rig::new(container);
        let valid = rig.make(
            "valid.mkv",
            &format!("{SHORT} {bt709} -c:v ffv1 -write_crc32 0"),
        );
        for ((name, id), reserved) in CODES.into_iter().flat_map(|code| [(code, 200), (code, 19)]) {
            let source = rig.write("reserved.mkv", fs::read(&valid).unwrap());
            patch(&source, &[0x55, id, 0x81, 1], &[0x55, id, 0x81, reserved]);
            let output = rig.transcode(&source).path;
            let wanted = CODES.map(|(other, _)| Some(if other == name { UNSPECIFIED } else { 1 }));
            assert_eq!(
                CODES.map(|(name, _)| header_field(&output, name)),
                wanted,
                "{name}"
            );

            // A container states "unspecified" by that code, or by leaving the code out.
            let bytes = fs::read(&output).unwrap();
            let after = |mark: &[u8]| {
                let at = bytes.windows(mark.len()).position(|part| part == mark)?;
                Some(&bytes[at + mark.len()..])
            };
            let stated = match container {
                Container::Mp4 => {
                    let place = CODES.iter().position(|code| code.0 == name).unwrap();
                    after(b"colrnclx").map(|codes| codes[2 * place + 1])
                }
                _ => after(&[0x55, id, 0x81]).map(|code| code[0]),
            };
            assert_eq!(
                stated.map_or(UNSPECIFIED, u64::from),
                UNSPECIFIED,
                "{name} in {container}"
            );
        }
    }
}

#[test]
fn reserved_range_and_field_order_are_ignored() {
    let rig = Rig::new(Container::Mp4);
    let options = "-vf setparams=range=tv:field_mode=tff -field_order tt -c:v ffv1 -write_crc32 0";
    let source = rig.make("reserved.mkv", &format!("{SHORT} {options}"));
    patch(&source, &[0x55, 0xb9, 0x81, 1], &[0x55, 0xb9, 0x81, 200]);
    patch(
        &source,
        &[0x9a, 0x81, 1, 0x9d, 0x81],
        &[0x9a, 0x81, 1, 0x9d, 0x81, 200],
    );
    let output = rig.transcode(&source).path;
    assert_eq!(
        header_field(&output, "video_full_range_flag").unwrap_or(0),
        0
    );
    assert_eq!(times(&output, "v"), [0.0, 0.2, 0.4]);
}

#[test]
fn crop_that_only_the_container_states_is_applied() {
    let rig = Rig::new(Container::Mp4);
    let size = |output: &Output| {
        let stream = streams(&output.path, "v").remove(0);
        ["width", "height", "sample_aspect_ratio"].map(|field| stream[field].to_string())
    };

    // FFmpeg gives raw video in MOV a clean aperture of its whole size.
    let mov = rig.make(
        "a.mov",
        &format!("{TONE} {SHORT} -map 0 -map 1 -c:v rawvideo -pix_fmt uyvy422"),
    );
    let aperture =
        |fractions: [i32; 8]| [b"clap", fractions.map(i32::to_be_bytes).as_flattened()].concat();
    let wanted = rig.make("wanted.nut", "-i a.mov -an -vf crop=64:40:24:6 -c:v ffv1");
    assert_eq!(size(&rig.transcode(&mov)), ["96", "64", r#""1:1""#]);
    patch(&mov, b"clap", &aperture([64, 1, 80, 2, 8, 1, -12, 2]));
    let output = rig.transcode(&mov);
    assert_eq!(size(&output), ["64", "40", r#""1:1""#]);
    assert_same_pictures(&wanted, &output.path);

    patch(&mov, b"clap", &aperture([64, 1, 40, 0, 900, 1, 0, 1]));
    // The demuxer of FFmpeg 7.1 refuses the whole file for such an aperture.
    let opened = Command::new("ffprobe").arg(&mov).output().unwrap();
    if opened.status.success() {
        assert_eq!(size(&rig.transcode(&mov))[0], "96", "nonsense is no crop");
    } else {
        assert_eq!(rig.probe(&mov).unwrap_err().error.code, "damaged_source");
    }

    // The four margins take the place of the colour description, and the display is 2:1.
    let colour = "-vf setparams=color_primaries=bt709:color_trc=bt709:colorspace=bt709:range=tv";
    let mkv = rig.make(
        "b.mkv",
        &format!("{SHORT} -c:v ffv1 -aspect 2 {colour} -write_crc32 0"),
    );
    let bytes = fs::read(&mkv).unwrap();
    let length = bytes
        .array_windows()
        .find(|[a, b, _]| [*a, *b] == [0x55, 0xb0])
        .unwrap()[2];
    let margins =
        [(0xcc, 24), (0xdd, 8), (0xbb, 6), (0xaa, 18)].map(|(id, margin)| [0x54, id, 0x81, margin]);
    let void = [0xec, length + 3 - 16 - 2];
    patch(
        &mkv,
        &[0x55, 0xb0],
        &[margins.as_flattened(), &void].concat(),
    );
    let output = rig.transcode(&mkv);
    assert_eq!(size(&output), ["64", "40", r#""5:4""#]);
    assert_same_pictures(&wanted, &output.path);
    assert_eq!(output.codes(), [""; 0]);
}

#[test]
fn odd_size_is_cropped_with_a_warning() {
    let rig = Rig::new(Container::Mp4);
    let output = rig.transcode(&rig.make("odd.mkv", &format!("{SHORT} -vf scale=97:65 -c:v ffv1")));
    let video = &streams(&output.path, "v")[0];
    assert!(video["width"] == 96 && video["height"] == 64);
    assert_eq!(output.codes(), ["odd_size_cropped"]);
}

#[test]
fn change_of_size_and_format_is_converted_with_a_warning() {
    let rig = Rig::new(Container::Mp4);
    let part = |options| format!("{SHORT} -c:v libx264 {options}");
    let large = "-vf vflip,scale=192:128 -pix_fmt yuv444p";
    let source = rig.join("joined.h264", ["", large].map(part));
    let output = rig.transcode(&source);
    assert_eq!(output.codes(), ["size_changed"]);
    assert_same_pictures(&source, &output.path);
}

#[test]
fn change_of_shape_or_colour_that_cannot_be_followed_is_warned_of() {
    for (options, what) in [
        ("-vf setsar=4/3", "aspect ratio"),
        ("-vf setparams=color_trc=smpte2084", "dynamic range"),
        ("-colorspace bt470bg", "colour space"),
        ("-pix_fmt yuv420p10le", "bit depth"),
    ] {
        let rig = Rig::new(Container::Mp4);
        let part = |options| format!("{SHORT} -c:v libx264 -colorspace bt709 {options}");
        let source = rig.join("joined.h264", ["", options].map(part));
        let output = rig.transcode(&source);
        assert_eq!(output.codes(), ["format_changed"], "{what}");
        assert!(output.warnings[0].message.contains(what), "{what}");
    }
}

#[test]
fn stereo_marking_that_contradicts_the_setting_is_warned_of() {
    let mut rig = Rig::new(Container::Mp4);
    rig.settings.stereo = Some(protocol::Stereo::SideBySide);
    for (mode, count) in [("left_right", 0), ("right_left", 1), ("top_bottom", 1)] {
        let options = format!("{SHORT} -c:v ffv1 -metadata:s:v stereo_mode={mode}");
        let warnings = rig
            .probe(&rig.make(&format!("{mode}.mkv"), &options))
            .unwrap()
            .warnings;
        let codes: Vec<_> = warnings.iter().map(|warning| &warning.code).collect();
        assert_eq!(codes, vec!["stereo_layout_dropped"; count], "{mode}");
    }
}
