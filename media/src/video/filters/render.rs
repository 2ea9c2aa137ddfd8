//! Makes the picture of every rendition from one converted picture: scales it, tone-maps it and
//! reduces its depth. A step that several renditions need is done once.

use media_dsp::{AnyPicture, ToneMapper};

use super::scale::Scaling;
use crate::{
    Result,
    video::format::{Depth, PictureFormat},
};

enum Filter {
    Scale(Scaling),
    ToneMap(Box<ToneMapper>),
}

/// Stage 0 is the converted picture, and stage n is the output of step n - 1.
type Stage = usize;

struct Step {
    input: Stage,
    filter: Filter,
}

/// Turns pictures of one format into those of several others.
pub struct Renderer {
    steps: Vec<Step>,
    /// The format of each stage.
    formats: Vec<PictureFormat>,
    /// The stage that each rendition takes.
    outputs: Vec<Stage>,
}

impl Renderer {
    /// An SDR rendition of an HDR format is tone-mapped.
    pub fn new(from: &PictureFormat, renditions: &[&PictureFormat]) -> Result<Self> {
        let mut renderer = Self {
            steps: Vec::new(),
            formats: vec![from.clone()],
            outputs: Vec::new(),
        };
        let needs_mapping = |to: &PictureFormat| from.is_hdr() && !to.is_hdr();
        // Tone mapping costs the most, so it is done once, at the smallest size that serves.
        let mapped_sizes = renditions.iter().filter(|to| needs_mapping(to));
        let mapped = match mapped_sizes.map(|to| to.size()).max() {
            Some(size) => {
                let scaled = renderer.scaled(0, size.min(from.size()), from.depth)?;
                let format = &renderer.formats[scaled];
                let (filter, format) = (format.tone_mapper()?, format.tone_mapped());
                renderer.add(scaled, Filter::ToneMap(filter.into()), format)
            }
            None => 0,
        };
        for to in renditions {
            let input = if needs_mapping(to) { mapped } else { 0 };
            let output = renderer.scaled(input, to.size(), to.depth)?;
            renderer.outputs.push(output);
        }
        Ok(renderer)
    }

    /// The stage that has the picture of `input` at this size and depth.
    fn scaled(&mut self, input: Stage, size: (u32, u32), depth: Depth) -> Result<Stage> {
        let from = &self.formats[input];
        let fits = |format: &PictureFormat| {
            (format.size(), format.depth, format.is_hdr()) == (size, depth, from.is_hdr())
        };
        if let Some(stage) = self.formats.iter().position(fits) {
            return Ok(stage);
        }
        let filter = Filter::Scale(Scaling::new(from, depth.pixel(), size)?);
        let mut format = from.with_size(size);
        format.depth = depth;
        Ok(self.add(input, filter, format))
    }

    fn add(&mut self, input: Stage, filter: Filter, format: PictureFormat) -> Stage {
        self.steps.push(Step { input, filter });
        self.formats.push(format);
        self.steps.len()
    }

    /// The picture of each rendition. One that needs no step is not copied.
    pub fn render<'a>(&'a mut self, picture: AnyPicture<'a>) -> Result<Vec<AnyPicture<'a>>> {
        let mut stages = vec![picture];
        for step in &mut self.steps {
            let input = stages[step.input];
            stages.push(match &mut step.filter {
                Filter::Scale(scaling) => scaling.run(input)?,
                Filter::ToneMap(mapper) => AnyPicture::Eight(mapper.map(input)),
            });
        }
        Ok(self.outputs.iter().map(|&stage| stages[stage]).collect())
    }
}
