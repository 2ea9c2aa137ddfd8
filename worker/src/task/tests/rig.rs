//! Runs tasks in this process, with a folder for a store and the simplest of planners.

use std::{
    cell::RefCell,
    fs::{self, File},
    io,
    ops::Range,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    process::Command,
    rc::Rc,
    sync::Arc,
};

use protocol::{
    Container, Notice, Preset, Settings, lease::Failure, rate_control::VbvTiming, task::*,
};
use serde_json::Value;
use tempfile::TempDir;

use crate::task::{self, Context, Host, chunk_decoder::PausedDecoders};

/// Input options for two seconds of moving pictures, 50 in all.
pub const PICTURES: &str = "-f lavfi -i testsrc2=s=96x64:r=25:d=2";
/// Input options for two seconds of audio.
pub const TONE: &str = "-f lavfi -i sine=r=48000:d=2";

/// Runs one task to its result, or returns its failure from the calling function.
macro_rules! run {
    ($rig:expr, $kind:ident, $spec:expr) => {
        match $rig.run(TaskSpec::$kind($spec))? {
            TaskResult::$kind(result) => result,
            other => panic!("a result of kind {}", other.kind()),
        }
    };
}

/// Objects are files, and their keys are paths.
struct Folder {
    store: PathBuf,
    scratch: PathBuf,
}

impl Host for Folder {
    fn fetch(&self, object: &ObjectRef, range: Range<u64>, name: &str) -> io::Result<()> {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        File::open(&object.key)?.read_exact_at(&mut bytes, range.start)?;
        File::options()
            .write(true)
            .open(self.scratch.join(name))?
            .write_all_at(&bytes, range.start)
    }

    fn store(&self, name: &str) -> io::Result<ObjectRef> {
        let path = self
            .store
            .join(format!("{name}-{}", fs::read_dir(&self.store)?.count()));
        fs::copy(self.scratch.join(name), &path)?;
        Ok(object(&path))
    }

    fn progress(&self, _frames: u64) {}
}

pub fn object(path: &Path) -> ObjectRef {
    ObjectRef {
        key: path.to_str().unwrap().into(),
        size: fs::metadata(path).unwrap().len(),
        checksum: None,
    }
}

pub struct Rig {
    folder: TempDir,
    pub settings: Settings,
    pub threads: usize,
    /// Pictures to a chunk.
    pub chunk: usize,
    pub paused: Rc<RefCell<PausedDecoders>>,
}

/// A job up to the point where it is stitched.
pub struct Job {
    pub probe: ProbeResult,
    pub chunks: Vec<EncodeResult>,
    pub audio: Vec<AudioResult>,
}

/// A verified output.
pub struct Output {
    pub path: PathBuf,
    pub warnings: Vec<Notice>,
}

impl Output {
    pub fn codes(&self) -> Vec<&str> {
        let mut codes: Vec<_> = self
            .warnings
            .iter()
            .map(|warning| warning.code.as_str())
            .collect();
        codes.dedup();
        codes
    }
}

impl Rig {
    pub fn new(container: Container) -> Self {
        let settings = Settings {
            container,
            preset: Preset::Fastest,
            crf: 12.0,
            ..Settings::default()
        };
        Self {
            folder: TempDir::new().unwrap(),
            settings,
            threads: 1,
            chunk: 17,
            paused: Rc::default(),
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
        fs::write(self.path(name), bytes).unwrap();
        self.path(name)
    }

    /// Has `ffmpeg` make a file in the rig's folder.
    pub fn make(&self, name: &str, options: &str) -> PathBuf {
        let mut ffmpeg = Command::new("ffmpeg");
        ffmpeg
            .current_dir(&self.folder)
            .args(["-nostdin", "-v", "error"]);
        stdout_of(ffmpeg.args(options.split_whitespace()).arg(name));
        self.path(name)
    }

    /// Makes a file with each of the `options`, and joins them end to end.
    pub fn join(&self, name: &str, options: [String; 2]) -> PathBuf {
        let part = |number: usize| self.make(&format!("{number}-{name}"), &options[number]);
        self.write(
            name,
            [0, 1]
                .map(|number| fs::read(part(number)).unwrap())
                .concat(),
        )
    }

    pub fn run(&self, spec: TaskSpec) -> Result<TaskResult, Failure> {
        let directory = TempDir::new().unwrap();
        let (store, scratch) = (self.folder.path().to_owned(), directory.path().to_owned());
        let host = Arc::new(Folder {
            store,
            scratch: scratch.clone(),
        });
        task::run(
            spec,
            &Context {
                host,
                scratch,
                threads: self.threads,
                paused: self.paused.clone(),
                encoding: Default::default(),
            },
        )
    }

    pub fn probe(&self, source: &Path) -> Result<ProbeResult, Failure> {
        Ok(run!(
            self,
            Probe,
            ProbeSpec {
                source: object(source),
                settings: self.settings.clone()
            }
        ))
    }

    pub fn encode_chunk(&self, probe: &ProbeResult, chunk: Chunk) -> Result<EncodeResult, Failure> {
        let (video, packets) = (probe.video.clone(), probe.packets.clone());
        Ok(*run!(
            self,
            Encode,
            EncodeSpec {
                video,
                packets,
                chunk,
                params: Default::default(),
                settings: self.settings.clone()
            }
        ))
    }

    /// Chunks that start at the latest keyframe, and are given no bytes ahead of reading them.
    pub fn plan(&self, probe: &ProbeResult) -> Vec<Chunk> {
        let PacketIndex {
            runs,
            times,
            overlap,
            lead,
        } = &probe.index;
        let chunk = |first: usize| {
            let start = (first > 0).then(|| times[first]);
            let needed = start.map(|_| times[first - *lead as usize]);
            let run = runs
                .iter()
                .rfind(|run| run.keyframe.is_some() && run.keyframe <= needed);
            let from = run.map_or(0, |run| run.offset);
            Chunk {
                bytes: from..from,
                start,
                end: times.get(first + self.chunk).copied(),
                overlap: *overlap,
            }
        };
        (0..times.len()).step_by(self.chunk).map(chunk).collect()
    }

    pub fn encode(&self, source: &Path) -> Result<Job, Failure> {
        let probe = self.probe(source)?;
        let chunks = self
            .plan(&probe)
            .into_iter()
            .map(|chunk| self.encode_chunk(&probe, chunk));
        let chunks = chunks.collect::<Result<_, _>>()?;
        let mut audio = Vec::new();
        for track in probe.audio.clone() {
            audio.push(run!(
                self,
                Audio,
                AudioSpec {
                    track,
                    settings: self.settings.clone()
                }
            ));
        }
        Ok(Job {
            probe,
            chunks,
            audio,
        })
    }

    pub fn stitch(&self, job: &Job) -> Result<StitchResult, Failure> {
        let spec = StitchSpec {
            video: job.probe.video.clone(),
            container: self.settings.container,
            chunks: job.chunks.iter().map(|chunk| chunk.chunk.clone()).collect(),
            smaller: Vec::new(),
            starts: (job.chunks.iter())
                .filter_map(|chunk| Some(chunk.pictures.first()?.time))
                .collect(),
            thumbnails: Vec::new(),
            audio: job.audio.iter().map(|audio| audio.track.clone()).collect(),
        };
        Ok(run!(self, Stitch, spec))
    }

    /// Verifies the range of one chunk.
    pub fn verify(&self, job: &Job, file: &ObjectRef, chunk: usize) -> Result<u64, Failure> {
        self.verify_parts(job, file, chunk, Vec::new())
    }

    /// Verifies the segments of one chunk.
    pub fn verify_segments(
        &self,
        job: &Job,
        package: &StitchResult,
        chunk: usize,
    ) -> Result<u64, Failure> {
        let places = &package.segments[0];
        let members = [places[0] - 1]
            .into_iter()
            .chain(places[chunk]..places[chunk + 1]);
        let parts = members.map(|place| &package.members[place]);
        let parts = parts.map(|member| member.offset..member.offset + member.size);
        self.verify_parts(job, &package.file, chunk, parts.collect())
    }

    fn verify_parts(
        &self,
        job: &Job,
        file: &ObjectRef,
        chunk: usize,
        parts: Vec<Range<u64>>,
    ) -> Result<u64, Failure> {
        let first = job.chunks[..chunk]
            .iter()
            .map(|chunk| chunk.pictures.len())
            .sum();
        let vbv_timing = || {
            VbvTiming::of(
                &job.probe.index.times,
                first..first + job.chunks[chunk].pictures.len(),
            )
        };
        let spec = VerifySpec {
            video: job.probe.video.clone(),
            container: self.settings.container,
            file: file.clone(),
            first_picture: first as u64,
            parts,
            cap: self
                .settings
                .cap()
                .map(|(rate, size)| (rate, size, vbv_timing())),
            pictures: job.chunks[chunk].pictures.clone(),
            next_time: job.chunks.get(chunk + 1).map(|next| next.pictures[0].time),
        };
        Ok(run!(self, Verify, spec).frames)
    }

    /// The whole job. Every seam must hold at the first try, and every range must verify.
    pub fn transcode(&self, source: &Path) -> Output {
        let job = self.encode(source).unwrap();
        for pair in job.chunks.windows(2) {
            assert!(!pair[0].tail.is_empty());
            assert_eq!(pair[0].tail, pair[1].head, "a seam of {source:?}");
        }
        let stitched = self.stitch(&job).unwrap();
        for chunk in 0..job.chunks.len() {
            self.verify(&job, &stitched.file, chunk).unwrap();
        }
        self.verify_audio(&job, &stitched).unwrap();
        let mut warnings = job.probe.warnings;
        warnings.extend(job.audio.into_iter().flat_map(|audio| audio.warnings));
        warnings.extend(job.chunks.into_iter().flat_map(|chunk| chunk.warnings));
        warnings.extend(stitched.warnings);
        Output {
            path: stitched.file.key.into(),
            warnings,
        }
    }
}

fn stdout_of(command: &mut Command) -> Vec<u8> {
    let output = command.output().expect("the tests need ffmpeg and ffprobe");
    assert!(
        output.status.success(),
        "{command:?}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    output.stdout
}

pub fn ffprobe(path: &Path, options: &str) -> Value {
    let mut ffprobe = Command::new("ffprobe");
    ffprobe
        .args(["-v", "error", "-of", "json"])
        .args(options.split_whitespace())
        .arg(path);
    serde_json::from_slice(&stdout_of(&mut ffprobe)).unwrap()
}

/// The streams that `selector` picks, such as `v` or `a`.
pub fn streams(path: &Path, selector: &str) -> Vec<Value> {
    let found = ffprobe(path, &format!("-show_streams -select_streams {selector}"));
    found["streams"].as_array().unwrap().clone()
}

/// When each decoded frame of a stream is presented, in seconds.
pub fn times(path: &Path, selector: &str) -> Vec<f64> {
    let found = ffprobe(
        path,
        &format!("-show_entries frame=best_effort_timestamp_time -select_streams {selector}"),
    );
    let time = |frame: &Value| {
        frame["best_effort_timestamp_time"]
            .as_str()
            .unwrap()
            .parse()
            .unwrap()
    };
    found["frames"]
        .as_array()
        .unwrap()
        .iter()
        .map(time)
        .collect()
}

/// What `ffmpeg` writes when it converts the file with `options`.
pub fn decoded(path: &Path, options: &str) -> Vec<u8> {
    let mut ffmpeg = Command::new("ffmpeg");
    ffmpeg.args(["-nostdin", "-v", "error", "-i"]).arg(path);
    stdout_of(ffmpeg.args(options.split_whitespace()).arg("-"))
}

/// The value of a syntax element in the first H.265 header that has it, such as a field of the VUI.
pub fn header_field(path: &Path, name: &str) -> Option<u64> {
    let mut ffmpeg = Command::new("ffmpeg");
    ffmpeg.args(["-nostdin", "-i"]).arg(path);
    ffmpeg.args("-c copy -frames:v 1 -bsf:v trace_headers -f null -".split(' '));
    let log = String::from_utf8(ffmpeg.output().unwrap().stderr).unwrap();
    assert!(log.contains("Sequence Parameter Set"), "{log}");
    let line = log
        .lines()
        .find(|line| line.split(' ').any(|word| word == name))?;
    Some(line.rsplit(' ').next()?.parse().unwrap())
}

/// Both files show the same pictures in the same order, upright and in RGB as a player would.
pub fn assert_same_pictures(source: &Path, output: &Path) {
    const SIZE: usize = 24 * 16 * 3;
    let options = "-map 0:V:0 -fps_mode passthrough -vf scale=24:16:flags=area+full_chroma_int+accurate_rnd -pix_fmt rgb24 -f rawvideo";
    let [wanted, got] = [source, output].map(|path| decoded(path, options));
    assert_eq!(
        wanted.len() / SIZE,
        got.len() / SIZE,
        "pictures in {source:?}"
    );
    let error = |a: &[u8], b: &[u8]| {
        a.iter()
            .zip(b)
            .map(|(a, b)| f64::from(a.abs_diff(*b)))
            .sum::<f64>()
            / SIZE as f64
    };
    for (number, (picture, original)) in got.chunks(SIZE).zip(wanted.chunks(SIZE)).enumerate() {
        let own = error(picture, original);
        assert!(
            own < 5.0,
            "picture {number} of {source:?} is off by {own:.1}"
        );
        let nearest = wanted
            .chunks(SIZE)
            .map(|other| error(picture, other))
            .fold(own, f64::min);
        assert!(
            own < nearest + 0.25,
            "picture {number} of {source:?} is another of its pictures"
        );
    }
}

/// Input options for two seconds of silence with a tone from 1 s on.
pub const BEEP: &str = "-f lavfi -i aevalsrc=if(gte(t\\,1)\\,sin(3000*t)\\,0):s=48000:d=2";

/// When the tone of [`BEEP`] sets in, in seconds after the first picture, if audio is played
/// without a break from its first sample on.
pub fn onset(path: &Path) -> f64 {
    let samples = decoded(path, "-map 0:a:0 -ac 1 -ar 48000 -f u8");
    let first_loud = samples
        .iter()
        .position(|sample| sample.abs_diff(128) > 32)
        .unwrap();
    times(path, "a:0")[0] + first_loud as f64 / 48_000.0 - times(path, "v")[0]
}

pub fn assert_near(got: &[f64], wanted: &[f64], tolerance: f64) {
    assert_eq!(got.len(), wanted.len());
    for (number, (got, wanted)) in got.iter().zip(wanted).enumerate() {
        assert!(
            (got - wanted).abs() <= tolerance,
            "frame {number} is at {got} s, not {wanted} s"
        );
    }
}

pub fn even(count: u32, step: f64) -> Vec<f64> {
    (0..count).map(|number| f64::from(number) * step).collect()
}
