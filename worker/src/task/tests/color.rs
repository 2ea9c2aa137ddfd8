//! An untagged source keeps the colours that players show it with.

use std::{
    fs,
    path::{Path, PathBuf},
};

use protocol::Container;

use super::{rig::*, rig_audio::PACKAGED_VIDEO};

/// The primaries, transfer and matrix that the stream of the output states.
fn codes(rig: &Rig, source: &Path) -> [u64; 3] {
    let output = rig.transcode(source).path;
    let names = [
        "colour_primaries",
        "transfer_characteristics",
        "matrix_coefficients",
    ];
    names.map(|name| header_field(&output, name).unwrap_or(2))
}

fn untagged(rig: &Rig, size: &str) -> PathBuf {
    let options = format!("-f lavfi -i color=s={size} -frames:v 1 -pix_fmt yuv420p");
    rig.make(&format!("{size}.y4m"), &options)
}

#[test]
fn scaled_output_states_what_players_assume_of_its_source() {
    for (container, size, height, wanted) in [
        (Container::Mp4, "1280x32", Some(16), [1, 1, 1]),
        (Container::Mkv, "32x720", Some(360), [1, 1, 1]),
        (Container::Mp4, "32x576", Some(720), [5, 6, 5]),
        (Container::Mkv, "32x480", Some(720), [6, 6, 6]),
        (Container::Mp4, "1280x32", None, [2, 2, 2]),
    ] {
        let mut rig = Rig::new(container);
        (rig.settings.height, rig.settings.upscale) = (height, height.is_some());
        assert_eq!(codes(&rig, &untagged(&rig, size)), wanted, "{size}");
    }
}

#[test]
fn rotation_into_the_height_of_hd_keeps_the_matrix_of_sd() {
    let rig = Rig::new(Container::Mkv);
    let flat = rig.make(
        "flat.mp4",
        "-f lavfi -i color=s=640x32 -frames:v 1 -c:v libx264",
    );
    let matrix = |[a, b, c, d]: [i32; 4]| {
        let words = [a << 16, b << 16, 0, c << 16, d << 16, 0, 0, 0, 1 << 30];
        words.map(i32::to_be_bytes).concat()
    };
    let (mut file, level) = (fs::read(flat).unwrap(), matrix([1, 0, 0, 1]));
    let at = file.windows(level.len()).rposition(|bytes| bytes == level);
    file[at.unwrap()..][..level.len()].copy_from_slice(&matrix([0, 1, -1, 0]));
    assert_eq!(codes(&rig, &rig.write("turned.mp4", file)), [1, 6, 6]);
}

#[test]
fn package_states_what_players_assume_even_at_the_size_of_its_source() {
    let rig = Rig::new(Container::Hls);
    rig.packaged_audio(&untagged(&rig, "32x480"));
    let video = rig.path(PACKAGED_VIDEO);
    assert_eq!(header_field(&video, "matrix_coefficients"), Some(6));
}
