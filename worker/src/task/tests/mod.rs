//! The tasks from end to end, on media that the `ffmpeg` command makes and `ffprobe` inspects.

mod color;
mod field_pictures;
mod manifests;
mod package_rig;
mod packages;
mod pictures;
mod raw_streams;
mod refusals;
mod rig;
mod seams;
mod stills;
mod subtitles;
mod timing;
mod tracks;
mod verification;
