//! Reads the audio tracks back from a finished output, as a player's demuxer would.

use std::{
    collections::BTreeMap,
    io::{Read, Seek},
};

use ffmpeg_next::{self as av, format::context::StreamIo};

use crate::{
    Result,
    audio::{AudioMeter, MeasuredAudio},
    error::During,
    ffi::MediaType,
    packets::{Kind, Packet},
    source::{open_input, track_of},
};

/// Decodes every audio track of a file, in one pass. `keep_alive` is called for every packet.
pub fn measure_audio(
    file: impl Read + Seek + Send + 'static,
    keep_alive: &dyn Fn(),
) -> Result<Vec<MeasuredAudio>> {
    let io = StreamIo::from_read_seek(file).during("open the output")?;
    measure(io, keep_alive)
}

/// Not generic, so that it is compiled with this crate's optimisation.
fn measure(io: StreamIo, keep_alive: &dyn Fn()) -> Result<Vec<MeasuredAudio>> {
    let mut input = open_input(io, &[]).during("open the output")?;
    let mut meters: BTreeMap<_, _> = (input.streams())
        .filter(|stream| MediaType::of(stream) == MediaType::Audio)
        .map(|stream| {
            let track = track_of(&stream, Kind::Audio);
            (stream.index(), AudioMeter::new(&track, 0.0))
        })
        .collect();
    loop {
        keep_alive();
        let mut packet = av::Packet::empty();
        match packet.read(&mut input) {
            Err(av::Error::Eof) => break,
            read => read.during("read the output")?,
        }
        if let Some(meter) = meters.get_mut(&packet.stream()) {
            meter.add(&Packet::from_ffmpeg(&packet));
        }
    }
    Ok(meters.into_values().map(AudioMeter::finish).collect())
}
