//! Takes pictures into the lookahead: copies each, makes its lowres copy, and decides whether it is
//! a keyframe.

use std::sync::Arc;

use super::{
    aq, costs,
    ladder::LadderDecision,
    lowres::Lowres,
    mini_gop::{Interval, MAX_MINI_GOP},
    scenecut::{MAX_FLASH, Transition},
    state::{Lookahead, UnplacedPicture},
};
use crate::{
    Picture, Sample,
    encoder::shared::{SOURCE_MARGIN, SourcePicture, Stream, XpsnrWeights},
    motion::Poc,
    picture::{Frame, Plane},
};

impl<S: Sample> Lookahead<S> {
    /// Takes the views of the next picture.
    pub fn push<'a>(&mut self, views: impl Iterator<Item = Picture<'a, S>>) {
        let (dsp, coded) = (self.stream.dsp, self.stream.sequence.coded());
        if self.stream.config.threads > 1 && self.received < MAX_MINI_GOP as u64 {
            self.prepare_buffers();
        }
        let copy = |picture: Picture<'_, S>| {
            let mut frame = self.frame_pool.take(|| Frame::new(coded, SOURCE_MARGIN));
            frame.fill_from(&picture);
            frame
                .planes
                .iter_mut()
                .for_each(|plane| plane.extend_edges(0..plane.size().h));
            let mut lowres = self.lowres_pool.take(|| Lowres::new(coded));
            lowres.fill_from(dsp, &frame.planes[0]);
            let source = SourcePicture {
                index: self.received,
                aq_weights: aq::weights(
                    dsp,
                    &lowres,
                    &self.stream.tuning,
                    self.stream.config.color,
                ),
                xpsnr_weights: self.xpsnr_weights(&frame),
                frame,
            };
            (Arc::new(source), lowres)
        };
        let (sources, lowres_views): (Vec<_>, Vec<_>) = views.map(copy).unzip();
        if self.stream.extras.xpsnr_weights {
            self.recent = [Some(Arc::clone(&sources[0])), self.recent[0].take()];
        }

        self.received += 1;
        self.unclassified.push_back(UnplacedPicture {
            sources,
            lowres: lowres_views.into(),
            poc: Poc(0),
            is_flash: false,
        });
        if self.unclassified.len() > MAX_FLASH {
            self.admit_next();
        }
    }

    /// Gives every picture its place, as no more will come.
    pub fn finish(&mut self) {
        while !self.unclassified.is_empty() {
            self.admit_next();
        }
        self.place_all();
    }

    /// How the oldest unclassified picture follows on. Any keyframe counts as a cut.
    fn classify_next(&mut self) -> Transition {
        if let Some(LadderDecision::Transition(transition)) = self.link.receive() {
            return transition;
        }
        let upcoming: Vec<_> = self
            .unclassified
            .iter()
            .map(|picture| &*picture.lowres[0])
            .collect();
        let transition = self.unplaced.back().map_or(Transition::Cut, |last| {
            let found = self
                .scenecut
                .classify(self.stream.dsp, &last.lowres[0], &upcoming);
            let is_due = last.poc.0 + 1 >= self.stream.config.keyframe_interval as i32;
            if is_due { Transition::Cut } else { found }
        });
        self.link.send(&LadderDecision::Transition(transition));
        transition
    }

    /// Moves the oldest unclassified picture on, and places the pictures that are then ready.
    fn admit_next(&mut self) {
        let (dsp, transition) = (self.stream.dsp, self.classify_next());
        if transition == Transition::Cut {
            self.place_all();
            self.unplaced.clear();
        }
        let poc = Poc(self.unplaced.back().map_or(0, |last| last.poc.0 + 1));
        self.unplaced.extend(
            self.unclassified
                .pop_front()
                .map(|picture| UnplacedPicture {
                    poc,
                    is_flash: transition == Transition::Flash,
                    ..picture
                }),
        );
        if poc == Poc(0) {
            let analysis = costs::intra(dsp, &self.unplaced[0].lowres[0]);
            let keyframe = self.place(Interval::KEYFRAME, 0, Some(analysis));
            self.placed.push_back(vec![keyframe]);
        } else if self.unplaced.len() > MAX_MINI_GOP {
            self.place_mini_gop();
        }
    }

    fn xpsnr_weights(&self, frame: &Frame<S>) -> Option<XpsnrWeights> {
        let Stream {
            sequence, extras, ..
        } = &*self.stream;
        let earlier = self
            .recent
            .each_ref()
            .map(|source| Some(&source.as_ref()?.frame.planes[0]));
        (extras.xpsnr_weights).then(|| {
            XpsnrWeights::new(
                &frame.planes[0],
                earlier,
                sequence.visible,
                sequence.frame_rate,
            )
        })
    }

    /// Has another thread add a frame and a lowres picture to the pools, with their pages touched.
    /// Faulting fresh pages in takes as long as filling them, and until the first mini-GOP is
    /// complete the other threads are idle.
    fn prepare_buffers(&mut self) {
        let (frame_pool, lowres_pool) = (self.frame_pool.clone(), self.lowres_pool.clone());
        let coded = self.stream.sequence.coded();
        self.tasks.push(Box::new(move || {
            let (mut frame, mut lowres) = (Frame::new(coded, SOURCE_MARGIN), Lowres::new(coded));
            frame.planes.iter_mut().for_each(Plane::touch);
            frame_pool.add(frame);
            lowres.scales.iter_mut().for_each(Plane::touch);
            lowres_pool.add(lowres);
        }));
    }
}
