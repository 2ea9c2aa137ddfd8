//! `reelmill encode`.

use std::{
    fs::{self, File},
    io::Write,
    process::Stdio,
};

use nix::sys::signal::Signal;

use crate::support::{Sandbox, eventually, fail, succeed};

/// Input options for 20 moving pictures.
const PICTURES: &str = "-f lavfi -i testsrc2=size=96x64:rate=25:duration=0.8";

/// The MD5 of each picture that FFmpeg decodes from the file.
fn hashes(sandbox: &Sandbox, file: &str) -> Vec<String> {
    let listing = sandbox.ffmpeg(&format!(
        "-xerror -err_detect crccheck+explode -i {file} -fps_mode passthrough -f framemd5 -"
    ));
    let pictures = listing.lines().filter(|line| !line.starts_with('#'));
    pictures
        .map(|line| line.rsplit(' ').next().unwrap().to_owned())
        .collect()
}

fn stream_field(sandbox: &Sandbox, file: &str, field: &str) -> String {
    sandbox.ffprobe(&format!("-show_streams {file}"))["streams"][0][field]
        .to_string()
        .replace('"', "")
}

#[test]
fn stream_decodes_to_the_reconstruction_in_display_order_at_both_depths() {
    let sandbox = Sandbox::new();
    for (pixels, flags, profile) in [
        ("yuv420p", "", "Main"),
        ("yuv420p10le", "", "Main 10"),
        ("yuv420p", "--depth 10", "Main 10"),
        ("yuv420p10le", "--depth 8", "Main"),
        ("yuv444p12le", "", "Main 10"),
    ] {
        sandbox.ffmpeg(&format!(
            "-y {PICTURES} -pix_fmt {pixels} -strict -1 in.y4m"
        ));
        succeed(&mut sandbox.reelmill(&format!(
            "encode in.y4m out.hevc --recon recon.y4m --picture-hash --overwrite {flags}"
        )));
        let decoded = hashes(&sandbox, "out.hevc");
        assert_eq!(decoded.len(), 20);
        assert_eq!(decoded, hashes(&sandbox, "recon.y4m"), "{pixels} {flags}");
        assert_eq!(stream_field(&sandbox, "out.hevc", "profile"), profile);
    }
}

#[test]
fn every_keyframe_declares_a_level_that_allows_the_bit_rate() {
    let sandbox = Sandbox::new();
    // A keyframe comes every 250 pictures. These would fit level 1, but for their 128 kb/s.
    sandbox.ffmpeg("-f lavfi -i testsrc2=s=32x16:r=250,noise=alls=60:allf=t -frames:v 251 in.y4m");
    for flags in ["", "--stereo side-by-side"] {
        succeed(&mut sandbox.reelmill(&format!(
            "encode in.y4m out.hevc --preset fastest --crf 10 --overwrite {flags}"
        )));
        let stream = sandbox.read("out.hevc");
        assert!(
            (50_000..180_000).contains(&stream.len()),
            "{}",
            stream.len()
        );
        let last_vps = stream
            .array_windows()
            .rposition(|start| *start == [0, 0, 1, 0x40, 1]);
        fs::write(sandbox.path("last.hevc"), &stream[last_vps.unwrap()..]).unwrap();
        let levels =
            ["out.hevc", "-f hevc last.hevc"].map(|file| stream_field(&sandbox, file, "level"));
        assert!(
            last_vps > Some(1000) && levels == ["60", "60"],
            "{levels:?}"
        );
        succeed(&mut sandbox.reelmill("decode out.hevc out.y4m --overwrite"));
    }
}

#[test]
fn same_pictures_give_the_same_bytes_from_a_file_a_pipe_or_a_container() {
    let sandbox = Sandbox::new();
    sandbox.ffmpeg(&format!("{PICTURES} -chroma_sample_location left in.y4m"));
    sandbox.ffmpeg("-i in.y4m -c:v ffv1 in.mkv");
    succeed(&mut sandbox.reelmill("encode in.y4m wanted.hevc --threads 1 --cpu scalar"));
    for (input, piped) in [
        ("in.y4m", false),
        ("in.y4m", true),
        ("in.mkv", false),
        ("in.mkv", true),
    ] {
        let name = if piped { "-" } else { input };
        let mut command =
            sandbox.reelmill(&format!("encode {name} got.hevc --threads 3 --overwrite"));
        succeed(command.stdin(File::open(sandbox.path(input)).unwrap()));
        assert!(
            sandbox.read("got.hevc") == sandbox.read("wanted.hevc"),
            "{input} as {name}"
        );
    }
}

#[test]
fn rate_shape_and_range_of_y4m_reach_the_stream() {
    let sandbox = Sandbox::new();
    sandbox.ffmpeg(&format!(
        "{PICTURES} -r 30000/1001 -vf setsar=10/11 -color_range pc in.y4m"
    ));
    succeed(&mut sandbox.reelmill("encode in.y4m out.hevc --preset fastest"));
    let fields = ["r_frame_rate", "sample_aspect_ratio", "color_range"]
        .map(|field| stream_field(&sandbox, "out.hevc", field));
    assert_eq!(fields, ["30000/1001", "10:11", "pc"]);
}

#[test]
fn stream_can_be_cut_at_a_later_keyframe() {
    let sandbox = Sandbox::new();
    sandbox.ffmpeg("-f lavfi -i testsrc2=size=32x32:rate=25 -frames:v 300 in.y4m");
    succeed(&mut sandbox.reelmill("encode in.y4m out.hevc --preset fastest"));
    let stream = sandbox.read("out.hevc");
    let last_vps = stream
        .windows(6)
        .rposition(|bytes| bytes == [0, 0, 0, 1, 32 << 1, 1])
        .unwrap();
    fs::write(sandbox.path("tail.hevc"), &stream[last_vps..]).unwrap();
    let (whole, tail) = (hashes(&sandbox, "out.hevc"), hashes(&sandbox, "tail.hevc"));
    assert!((1..300).contains(&tail.len()) && whole.ends_with(&tail));
}

#[test]
fn sound_that_a_raw_stream_cannot_hold_is_warned_of() {
    let sandbox = Sandbox::new();
    sandbox.video("in.mp4", 1);
    let said = sandbox
        .reelmill("encode in.mp4 out.hevc --preset fastest")
        .output()
        .unwrap()
        .stderr;
    assert!(
        String::from_utf8(said)
            .unwrap()
            .contains("an audio track, is left out")
    );
    assert_eq!(hashes(&sandbox, "out.hevc").len(), 25);
}

#[test]
fn bad_input_gets_one_message_and_leaves_no_file() {
    let sandbox = Sandbox::new();
    sandbox.ffmpeg(&format!("{PICTURES} in.y4m"));
    let whole = sandbox.read("in.y4m");
    let deep = [&b"YUV4MPEG2 W16 H16 C420p10\nFRAME\n"[..], &[0xff; 768]].concat();
    for (name, bytes) in [
        ("cut.y4m", &whole[..whole.len() - 1]),
        ("header.y4m", b"YUV4MPEG2 W64 H64\n"),
        ("tiny.y4m", b"YUV4MPEG2 W2 H2 F25:1\nFRAME\n123456"),
        ("deep.y4m", &deep),
        ("text.mp4", b"not a film\n"),
        ("empty.mp4", b""),
        ("taken.hevc", b"precious"),
    ] {
        fs::write(sandbox.path(name), bytes).unwrap();
    }
    let before = sandbox.files(".");

    for (arguments, status, words) in [
        ("absent.y4m out.hevc", 1, "absent.y4m: No such file"),
        (
            "cut.y4m out.hevc --recon recon.y4m",
            1,
            "cut off in frame 20",
        ),
        ("cut.y4m out.hevc --depth 10", 1, "cut off"),
        ("cut.y4m taken.hevc --overwrite", 1, "cut off"),
        ("header.y4m out.hevc", 1, "no frames"),
        ("tiny.y4m out.hevc", 1, "2x2"),
        ("deep.y4m out.hevc", 1, "invalid picture"),
        ("text.mp4 out.hevc", 1, "not a video"),
        ("empty.mp4 out.hevc", 1, "empty"),
        ("- out.hevc", 1, "standard input"),
        ("in.y4m taken.hevc", 1, "--overwrite"),
        (
            "in.y4m out.hevc --recon in.y4m --overwrite",
            1,
            "is the input",
        ),
        ("in.y4m out.hevc --recon out.hevc", 1, "cannot both"),
        ("in.y4m out.mp4", 2, "reelmill transcode"),
        ("in.y4m out.hevc --crf 52", 2, "0 to 51"),
        ("in.y4m out.hevc --depth 12", 2, "8, 10"),
        ("in.y4m out.hevc --cpu sse", 2, "scalar, avx2 or neon"),
    ] {
        let said = fail(
            &mut sandbox.reelmill(&format!("encode {arguments}")),
            status,
        );
        assert!(said.contains(words), "{arguments}: {said}");
        assert_eq!(sandbox.files("."), before, "{arguments}");
    }
    assert_eq!(sandbox.read("taken.hevc"), b"precious");
}

#[test]
fn ctrl_c_leaves_no_file_even_while_waiting_for_input() {
    let sandbox = Sandbox::new();
    let (reader, mut writer) = std::io::pipe().unwrap();
    writer.write_all(b"YUV4MPEG2 W64 H64\nFRAME\n").unwrap();
    let mut command = sandbox.reelmill("encode - out.hevc --recon recon.y4m --threads 2");
    let mut process = sandbox.spawn(command.stdin(Stdio::from(reader)));
    eventually("both files to be started", || {
        (sandbox.files(".").len() == 2).then_some(())
    });
    assert_eq!(process.stop(Signal::SIGINT).code(), Some(130));
    assert_eq!(sandbox.files("."), [""; 0]);
}
