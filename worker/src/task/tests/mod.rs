//! The tasks from end to end, on media that the `ffmpeg` command makes and `ffprobe` inspects.

mod audio_verification;
mod color;
mod field_pictures;
mod manifests;
mod package_rig;
mod packaged_audio;
mod packages;
mod pictures;
mod raw_streams;
mod refusals;
mod rig;
mod rig_audio;
mod seams;
mod speakers;
mod stills;
mod subtitles;
mod timing;
mod tracks;
mod verification;
