//! The first pass over a chunk. It forecasts the bits that its pictures need, or finds its scene
//! cuts.

use codec_core::{
    Sample,
    control::{Cuts, Survey},
};
use media::{Depth, Renderer, TypedSample};
use protocol::task::{EncodeSpec, SurveyResult};

use super::{
    Context, Result,
    chunk::{Position, encoder_config, for_each_any_picture, for_each_picture},
    details::{VideoDetails, unpack},
    encode::forecast_to_protocol,
};

pub(super) fn run(spec: &EncodeSpec, context: &Context) -> Result<SurveyResult> {
    let details: VideoDetails = unpack(&spec.video.details)?;
    let depth = match spec.settings.bitrate {
        Some(_) => details.renditions[0].depth,
        None => details.format.depth,
    };
    match (depth, spec.settings.bitrate) {
        (Depth::Eight, Some(rate)) => forecast::<u8>(spec, &details, rate.0, context),
        (Depth::Ten, Some(rate)) => forecast::<u16>(spec, &details, rate.0, context),
        (Depth::Eight, None) => find_cuts::<u8>(spec, &details, context),
        (Depth::Ten, None) => find_cuts::<u16>(spec, &details, context),
    }
}

fn forecast<S: TypedSample>(
    spec: &EncodeSpec,
    details: &VideoDetails,
    rate: u64,
    context: &Context,
) -> Result<SurveyResult> {
    let largest = &details.renditions[0];
    let mut survey = Survey::<S>::new(
        &encoder_config(spec, largest, context),
        details.at_nominal_frame_rate(rate as f64),
    )?;
    let (mut renderer, mut frames) = (Renderer::new(&details.format, &[largest])?, 0);
    for_each_any_picture(spec, details, context, |position, _, picture| {
        if position == Position::InChunk {
            let picture = S::typed(renderer.render(picture)?[0]);
            context.in_encoder(|| survey.send(&picture))?;
            frames += 1;
            context.host.progress(frames);
        }
        Ok(())
    })?;
    Ok(SurveyResult {
        frames,
        forecast: forecast_to_protocol(context.in_encoder(|| survey.finish())),
        cuts: Vec::new(),
    })
}

/// A scene cut cannot be detected in a chunk's first two pictures, so the previous chunk examines
/// those too.
fn find_cuts<S: Sample>(
    spec: &EncodeSpec,
    details: &VideoDetails,
    context: &Context,
) -> Result<SurveyResult> {
    let mut finder = Cuts::<S>::new(&details.format.encoder_config())?;
    let (mut result, mut times) = (SurveyResult::default(), Vec::new());
    for_each_picture(spec, details, context, |position, time, picture| {
        context.in_encoder(|| finder.send(picture));
        times.push(time);
        result.frames += u64::from(position == Position::InChunk);
        context.host.progress(result.frames);
        Ok(())
    })?;
    let cuts = context.in_encoder(|| finder.finish());
    result.cuts = cuts.iter().map(|&index| times[index as usize]).collect();
    Ok(result)
}
