//! What the stages of the encoder share: the types that they hand to each other, and a few small
//! tools. Nothing here imports from another folder of the encoder.

mod analysis;
pub mod diamond;
mod fade;
mod inputs;
mod metrics;
mod packet;
mod plan;
mod pool;
mod qp_map;
mod sensitivity;
mod stream;
mod xpsnr;

pub use analysis::{
    Analysis, BINS, BLOCK, BlockAnalysis, BlockSpectrum, InterViewBlock, Spectrum, UNIT_BIN,
};
pub use fade::{Fade, Moments};
pub use inputs::PictureInputs;
pub use metrics::{Measure, error_of, xpsnr_of};
pub use packet::Packet;
pub use plan::{MctfPlan, PicturePlan, SOURCE_MARGIN, SourcePicture, is_low_temporal_layer};
pub use pool::{Pool, Pooled};
pub use qp_map::QpMap;
pub use sensitivity::scaling_lists;
pub use stream::{Extras, Stream};
pub use xpsnr::XpsnrWeights;
