//! The lines with which `transcode` ends.

use std::time::Duration;

use indicatif::DecimalBytes;
use protocol::{
    Codec, Settings,
    report::{RenditionReport, Report},
};

use crate::progress;

pub fn summary(report: &Report, elapsed: Duration) -> String {
    let Report {
        frames,
        width,
        height,
        bytes,
        settings,
        ..
    } = report;
    let mut workers: Vec<&str> = report
        .chunks
        .iter()
        .map(|chunk| chunk.worker.as_str())
        .collect();
    workers.sort_unstable();
    workers.dedup();
    let codecs: Vec<_> = (settings.codec.as_slice().iter())
        .map(|codec| codec.title())
        .collect();
    let seconds = elapsed.as_secs_f64();
    let rate = match report.duration_seconds {
        duration if duration > 0.0 => format!(", {:.0} kb/s", *bytes as f64 * 8e-3 / duration),
        _ => String::new(),
    };
    [
        format!(
            "  video     {}, {}{width}x{height}, {}, {}, preset {}, {}",
            codecs.join(" and "),
            settings.stereo.map_or("", |_| "two views of "),
            count(*frames, "frame"),
            format_duration(report.duration_seconds),
            settings.preset,
            settings.rate_control()
        ),
        renditions(report),
        format!(
            "  size      {}{rate}, {:.1}% of the source",
            DecimalBytes(*bytes),
            *bytes as f64 * 100.0 / report.source_bytes as f64
        ),
        format!(
            "  time      {}, {:.1} fps, {} on {}",
            format_duration(seconds),
            *frames as f64 / seconds,
            count(report.chunks.len() as u64, "chunk"),
            count(workers.len() as u64, "worker")
        ),
        format!(
            "  verified  {}",
            if report.verified {
                "every picture decodes to what the encoder meant, at its time"
            } else {
                "no"
            }
        ),
        audience(settings),
    ]
    .into_iter()
    .filter(|line| !line.is_empty())
    .collect::<Vec<_>>()
    .join("\n")
}

/// A summary line for each rendition. Empty for a single rendition with no target and no cap.
fn renditions(
    Report {
        renditions,
        settings,
        ..
    }: &Report,
) -> String {
    let is_plain = renditions.len() == 1 && !settings.has_target_or_cap();
    let line = |one: &RenditionReport| {
        format!(
            "  {:9} {}{:.0} kb/s, luma PSNR {:.1} dB",
            format!("{}p", one.height),
            match settings.codec.are_mixed() {
                true => format!("{}, ", one.codec.title()),
                false => String::new(),
            },
            one.bitrate as f64 / 1e3,
            one.psnr
        )
    };
    let lines: Vec<_> = renditions.iter().filter(|_| !is_plain).map(line).collect();
    lines.join("\n")
}

/// Who cannot play a package that has no H.264. Empty for any other output.
fn audience(
    Settings {
        container, codec, ..
    }: &Settings,
) -> String {
    let left_out = match codec.as_slice() {
        _ if !container.is_package() => return String::new(),
        [Codec::Hevc] => {
            "Chrome, Chromium, Edge and Firefox cannot play HEVC unless the device has a decoder for it, which many Linux and older Windows machines lack"
        }
        [Codec::Av1] => {
            "Safari and many TVs cannot play AV1 unless the device has a decoder for it"
        }
        _ => return String::new(),
    };
    format!("  players   {left_out}; --codec {codec},h264 adds renditions for them")
}

fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

fn format_duration(seconds: f64) -> String {
    if seconds < 60.0 {
        format!("{seconds:.1} s")
    } else {
        progress::clock(seconds)
    }
}
