//! Reads the source once, stores each track's packets, and indexes those of the video.

use std::fs;

use media::{Camera, Clock, Source, SourceOptions};
use protocol::{
    Settings,
    task::{PacketIndex, ProbeResult, ProbeSpec, Rational, Run, VideoInfo},
};

use super::{
    Context, Result,
    details::{Extras, VideoDetails, pack},
    renditions::{self, Renditions},
};

pub(super) fn run(spec: &ProbeSpec, context: &Context) -> Result<ProbeResult> {
    let settings = &spec.settings;
    let container = super::container(settings.container);
    let audio_mode = super::audio_mode(settings.audio);
    let tracks;
    let mut split = {
        let file = context.open_whole(&spec.source)?;
        let options = SourceOptions {
            stereo: settings.stereo.map(super::encoder_stereo),
            deinterlace: settings.deinterlace,
            tolerate_damage: settings.tolerate_damage,
        };
        let source = Source::open(file.path(), options)?;
        tracks = super::source_tracks::of(&source);
        media::split(source, container, audio_mode, &context.scratch, &|| {
            context.keep_alive()
        })?
    };

    let Renditions {
        formats: renditions,
        codecs,
        warning,
    } = renditions::choose(&split.format, settings)?;
    split.warnings.extend(warning);

    let audio = super::audio::store_tracks(&split, context)?;
    let subtitles = split.subtitles.iter().map(|path| context.store(path));
    let extras = Extras {
        metadata: split.metadata,
        attachments: (split.attachments.map(|path| context.store(&path))).transpose()?,
        subtitles: subtitles.collect::<Result<_, _>>()?,
    };
    let extras_file = context.scratch.join("extras");
    fs::write(&extras_file, pack(extras)?.to_string())?;

    let time_base = split.video.time_base;
    let (width, height) = renditions[0].view_size();
    let smaller = renditions[1..].iter().map(|format| format.size()).collect();
    let details = VideoDetails {
        track: split.video,
        format: split.format,
        renditions,
        clock: Clock::new(container, time_base, split.origin),
        holds: split.holds,
        mean_frame_rate: split.mean_frame_rate,
        camera: settings.stereo.map(|_| Camera {
            baseline_mm: settings.baseline_mm.unwrap_or(Settings::USUAL_BASELINE_MM),
            field_of_view: settings
                .field_of_view
                .unwrap_or(Settings::USUAL_FIELD_OF_VIEW),
        }),
        extras: context.store(&extras_file)?,
    };
    let runs = split.runs.into_iter().map(|run| Run {
        offset: run.offset,
        keyframe: run.keyframe,
        earliest: run.earliest,
    });
    Ok(ProbeResult {
        video: VideoInfo {
            stream: Some(split.video_stream as u32),
            time_base: Rational {
                num: time_base.num,
                den: time_base.den,
            },
            width,
            height,
            smaller,
            codecs,
            end_time: split.end_time,
            details: pack(details)?,
        },
        packets: context.store(&split.video_file)?,
        index: PacketIndex {
            runs: runs.collect(),
            times: split.times,
            overlap: split.overlap,
            lead: split.lead,
        },
        audio,
        tracks,
        warnings: super::notices(split.warnings),
    })
}
