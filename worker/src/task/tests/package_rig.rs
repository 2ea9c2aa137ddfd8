//! Makes packages with the rig, and holds their files.

use std::{collections::BTreeMap, fs, path::Path};

use protocol::task::{StitchSpec, TaskResult, TaskSpec};

use super::rig::*;

/// A package's files by name.
#[derive(Clone)]
pub struct Package(pub BTreeMap<String, Vec<u8>>);

impl Package {
    pub fn of(rig: &Rig, source: &Path) -> Self {
        Self::stitched(rig, &rig.encode(source).unwrap())
    }

    pub fn stitched(rig: &Rig, job: &Job) -> Self {
        let chunks = |rendition| {
            let coded = job.chunks.iter().map(|chunk| chunk.rendition(rendition));
            coded.map(|coded| coded.chunk).collect()
        };
        let spec = StitchSpec {
            thumbnails: Vec::new(),
            video: job.probe.video.clone(),
            container: rig.settings.container,
            chunks: chunks(0),
            smaller: (1..=job.probe.video.smaller.len()).map(chunks).collect(),
            starts: (job.chunks.iter().map(|chunk| chunk.pictures[0].time)).collect(),
            audio: job.audio.iter().map(|audio| audio.track.clone()).collect(),
        };
        let TaskResult::Stitch(stitched) = rig.run(TaskSpec::Stitch(spec)).unwrap() else {
            panic!("a result of another kind");
        };
        let archive = fs::read(&stitched.file.key).unwrap();
        let files = stitched.members.into_iter().map(|member| {
            let bytes = &archive[member.offset as usize..][..member.size as usize];
            (member.name, bytes.to_vec())
        });
        Self(files.collect())
    }

    pub fn text(&self, name: &str) -> &str {
        str::from_utf8(&self.0[name]).unwrap()
    }

    /// These attributes of each of the master playlist's tags of one name, with `-` for any that
    /// it lacks.
    pub fn tags(&self, tag: &str, attributes: &[&str]) -> Vec<String> {
        let (master, tag) = (self.text("master.m3u8"), format!("#EXT-X-{tag}:"));
        let lists = master.lines().filter_map(|line| line.strip_prefix(&tag));
        let describe = |list: &str| {
            let list = format!(",{list}");
            let value = |name: &&str| {
                let (_, rest) = list.split_once(&format!(",{name}="))?;
                match rest.strip_prefix('"') {
                    Some(quoted) => quoted.split('"').next(),
                    None => rest.split(',').next(),
                }
            };
            let values = attributes.iter().map(|name| value(name).unwrap_or("-"));
            values.collect::<Vec<_>>().join(" ")
        };
        lists.map(describe).collect()
    }
}

/// Two seconds with Japanese AAC, German 5.1 AC-3 and an audio description without a language, and
/// with default, forced and SDH subtitles.
pub fn film(rig: &Rig) -> std::path::PathBuf {
    rig.write(
        "cue.srt",
        "1\n00:00:00,500 --> 00:00:01,000\na < b & <i>c</i>\n",
    );
    rig.make(
        "film.mkv",
        &format!(
            "{PICTURES} {TONE} -i cue.srt -map 0 -map 1 -map 1 -map 1 -map 2 -map 2 -map 2 \
             -c:v libx264 -c:a aac -ac 2 -c:a:1 ac3 -ac:a:1 6 -c:s copy \
             -metadata:s:a:0 language=jpn -metadata:s:a:1 language=ger \
             -metadata:s:s language=eng -metadata:s:s:1 language=ger \
             -disposition:a:0 0 -disposition:a:1 default -disposition:a:2 visual_impaired \
             -disposition:s:0 default -disposition:s:1 forced -disposition:s:2 hearing_impaired"
        ),
    )
}
