//! Encodes a job into its packet: runs the rows, wraps the slice in NAL units, and measures the
//! result. A picture above the VBV's size limit is encoded again.

use std::sync::Arc;

use super::{
    job::{PictureJob, Reference},
    rows::{RowDecider, RowWriter},
    wavefront::{RowResults, Wavefront},
};
use crate::{
    PictureBuf, Sample,
    encoder::{
        rate::vbv,
        shared::{Measure, Packet, PictureInputs, QpMap, Stream},
    },
    motion::{Poc, StoredMotion},
    picture::{Frame, Rect, Size},
    reconstruct::inter::References,
    syntax::{
        CTB,
        nal::{self, Layer, NalType},
        sei,
        slice::{Collocated, Slice},
    },
};

/// Encodes a picture, as often as it takes to fit its size limit. `share` is called with it if
/// other threads can decide some of its rows.
pub fn encode<S: Sample>(
    job: PictureJob<S>,
    stream: &Stream<S>,
    share: impl Fn(Arc<ActivePicture<S>>),
) -> Packet<S> {
    let (mut qp_offset, job) = (job.qp_offset, Arc::new(job));
    loop {
        // Only the low temporal layers use a wavefront. Enough other pictures can run side by side,
        // and they have too few bins to adapt the contexts of each row.
        let (wavefront, results) = (job.plan.is_low_temporal_layer())
            .then(|| Wavefront::new(stream.sequence.coded().in_blocks(CTB)))
            .unzip();
        let qp_map = vbv::offset_qps(&job.plan.qp_map, qp_offset);
        let picture = Arc::new(ActivePicture {
            slice: job.slice(stream, &qp_map),
            job: Arc::clone(&job),
            qp_map,
            wavefront,
        });
        // Research schemes read more of the row above than the edge that threads pass on.
        if results.is_some() && stream.sequence.method().is_none() {
            share(Arc::clone(&picture));
        }
        let (mut packet, reference) = picture.encode(stream, results);
        packet.measure.crf = job.plan.crf + qp_offset;
        match vbv::retry_offset(packet.data.len(), job.max_bytes, qp_offset, job.qp_offset) {
            Some(higher) => qp_offset = higher,
            None => {
                if let Some((slot, reference)) = job.output.as_ref().zip(reference) {
                    slot.get_or_init(|| reference);
                }
                return packet;
            }
        }
    }
}

/// A picture that is being encoded.
pub struct ActivePicture<S> {
    job: Arc<PictureJob<S>>,
    qp_map: QpMap,
    slice: Slice,
    wavefront: Option<Wavefront<S>>,
}

impl<S: Sample> ActivePicture<S> {
    pub fn has_unclaimed_rows(&self) -> bool {
        self.wavefront
            .as_ref()
            .is_some_and(Wavefront::has_unclaimed_rows)
    }

    /// For a thread other than the picture's owner: decides rows until all are claimed.
    pub fn decide_rows(&self, stream: &Stream<S>) {
        if let Some(wavefront) = &self.wavefront {
            let (references, mut frame) = (self.references(), stream.reference_frame());
            let inputs = self.inputs(stream, &references);
            wavefront.decide_rows(&mut RowDecider::new(inputs, &mut frame));
        }
    }

    fn references(&self) -> References<'_, S> {
        let lists = self.job.lists.each_ref();
        References {
            lists: lists.map(|list| list.iter().map(|(_, slot)| &*slot.wait().frame).collect()),
            weights: self.slice.weights.as_ref(),
        }
    }

    fn inputs<'a>(
        &'a self,
        stream: &'a Stream<S>,
        references: &'a References<'a, S>,
    ) -> PictureInputs<'a, S> {
        let (PictureJob { plan, lists, .. }, slice) = (&*self.job, &self.slice);
        let motion = |list: usize, index: usize| &lists[list][index].1.wait().motion;
        PictureInputs {
            stream,
            slice,
            source: self.job.filtered.as_ref().unwrap_or(&plan.source.frame),
            references,
            collocated: slice
                .collocated
                .map(|Collocated { list, reference }| motion(list, reference)),
            base: slice.base_view(0).map(|index| motion(0, index)),
            analysis: &plan.analysis,
            crf: plan.crf,
            qp_map: &self.qp_map,
        }
    }

    fn encode(
        &self,
        stream: &Stream<S>,
        results: Option<RowResults<S>>,
    ) -> (Packet<S>, Option<Reference<S>>) {
        let output = &self.job.output;
        let (references, mut frame) = (self.references(), stream.reference_frame());
        let inputs = self.inputs(stream, &references);
        let mut decider = RowDecider::new(inputs, &mut frame);
        let mut writer = RowWriter::new(inputs, output.is_some());
        if let Some((wavefront, results)) = self.wavefront.as_ref().zip(results) {
            wavefront.run(results, &mut decider, &mut writer);
        } else {
            let ctus = stream.sequence.coded().in_blocks(CTB);
            for y in 0..ctus.h {
                (0..ctus.w).for_each(|x| decider.decide((x, y)));
                let row = decider.take_row();
                writer.push(&mut decider.search, row);
            }
        }
        let data = writer.finish(&mut decider.search);
        let field = decider.search.motion;
        let packet = self.packet(stream, &data, &frame);
        let reference = output.as_ref().map(|_| Reference {
            motion: StoredMotion::new(&field, &self.slice, stream.sequence.method()),
            frame,
        });
        (packet, reference)
    }

    fn packet(&self, stream: &Stream<S>, slice_data: &[u8], frame: &Frame<S>) -> Packet<S> {
        let (plan, slice, sequence) = (&self.job.plan, &self.slice, &stream.sequence);
        let (mut data, framing) = (Vec::new(), sequence.framing());
        nal::append(
            &mut data,
            framing,
            slice.layer,
            slice.nal_type(),
            slice_data,
        );
        // FFmpeg would check the base view against a second view's hash, and report it as damaged.
        let may_hash = slice.layer == Layer::Base || sequence.research.is_some();
        if stream.config.picture_hash && may_hash {
            nal::append(
                &mut data,
                framing,
                slice.layer,
                NalType::SuffixSei,
                &sei::picture_hash(frame),
            );
        }
        let Size { w, h } = sequence.visible;
        let visible = frame.cropped(Rect::new(0, 0, w, h));
        let source = &plan.source;
        let is_kept =
            stream.config.keep_reconstruction || stream.extras.still == Some(source.index);
        let lumas = [&source.frame.planes[0], &frame.planes[0]];
        Packet {
            data,
            index: source.index,
            keyframe: plan.poc == Poc(0),
            hash: visible.hash(),
            reconstruction: is_kept.then(|| PictureBuf::copy_of(&visible)),
            measure: match stream.extras.metrics {
                true => Measure::of(lumas, sequence.visible, source.xpsnr_weights.as_ref()),
                false => Measure::default(),
            },
            second_hash: None,
            second_reconstruction: None,
        }
    }
}
