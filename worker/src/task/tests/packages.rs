//! What the manifests of a package offer a player.

use protocol::Container;

use super::{package_rig::*, rig::*};

#[test]
fn i_frame_playlist_gives_exactly_the_first_picture_of_each_segment() {
    let rig = Rig::new(Container::Hls);
    let package = Package::of(&rig, &rig.make("source.mp4", PICTURES));
    let ranges = (package.text("64p-iframes.m3u8").lines())
        .filter_map(|line| line.strip_prefix("#EXT-X-BYTERANGE:")?.strip_suffix("@0"));
    let header = &package.0["64p-init.mp4"];
    let mut shown = Vec::new();
    for (number, length) in (1..).zip(ranges) {
        let segment = &package.0[&format!("64p-{number}.m4s")];
        let file = rig.write("one.mp4", [&header[..], segment].concat());
        let first = &ffprobe(&file, "-show_packets")["packets"][0];
        let field = |name: &str| first[name].as_str().unwrap().parse::<f64>().unwrap();
        assert_eq!(
            (field("pos") + field("size") - header.len() as f64).to_string(),
            length
        );
        shown.push(field("pts_time"));
    }
    assert_near(&shown, &[0.0, 0.68, 1.36], 1e-3);
}
