//! Encodes one picture. The DPB turns its plan into a job with reference lists. The job then has
//! its CTUs decided, filtered and written row by row, on one thread or as a wavefront.

mod dpb;
mod encode;
mod job;
mod rows;
mod wavefront;
mod weights;

pub use dpb::Dpb;
pub use encode::{ActivePicture, encode};
pub use job::PictureJob;
