//! What the probe tells later tasks. The coordinator stores it and passes it on, unread.

use std::io;

use media::{Camera, Clock, Holds, Metadata, PictureFormat, Track, audio::AudioPlan};
use protocol::task::ObjectRef;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use super::{Result, TaskError};

/// Raise this when a change would make an older worker misread what a newer one wrote.
const VERSION: u32 = 2;

/// What every task that handles the video needs.
#[derive(Serialize, Deserialize)]
pub(super) struct VideoDetails {
    pub(super) track: Track,
    /// The format that decoded pictures are converted to.
    pub(super) format: PictureFormat,
    /// The formats that converted pictures are then brought to: one for each rendition.
    pub(super) renditions: Vec<PictureFormat>,
    pub(super) clock: Clock,
    /// When pictures are repeated. Set only for a package.
    #[serde(default)]
    pub(super) holds: Option<Holds>,
    /// The mean number of pictures a second. The formats have the rate of the fastest stretch.
    #[serde(default)]
    pub(super) mean_frame_rate: Option<f64>,
    /// Set only for a stereo output.
    pub(super) camera: Option<Camera>,
    /// Holds [`Extras`], which can be large and which only the stitch task needs.
    pub(super) extras: ObjectRef,
}

impl VideoDetails {
    /// The bit rate at the formats' frame rate that gives a picture as many bits as `rate` does at
    /// the mean frame rate.
    pub(super) fn at_nominal_frame_rate(&self, rate: f64) -> f64 {
        let nominal = self.format.frame_rate.to_f64();
        rate * nominal / self.mean_frame_rate.unwrap_or(nominal)
    }

    /// A source time as the user sees it: from the start of the output.
    pub(super) fn seconds(&self, time: i64) -> f64 {
        self.clock.time_base().seconds(self.clock.output_time(time))
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Extras {
    pub(super) metadata: Metadata,
    pub(super) subtitles: Vec<ObjectRef>,
    #[serde(default)]
    pub(super) attachments: Option<ObjectRef>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct AudioDetails {
    pub(super) packets: ObjectRef,
    #[serde(flatten)]
    pub(super) plan: AudioPlan,
}

pub(super) fn pack(content: impl Serialize) -> Result<Value> {
    let content = serde_json::to_value(content).map_err(io::Error::from)?;
    Ok(json!({ "version": VERSION, "content": content }))
}

pub(super) fn unpack<T: DeserializeOwned>(value: &Value) -> Result<T> {
    if value["version"] != VERSION {
        let reason = format!(
            "its details have version {}, not {VERSION}",
            value["version"]
        );
        return Err(TaskError::Incompatible(reason));
    }
    T::deserialize(&value["content"]).map_err(|error| TaskError::Incompatible(error.to_string()))
}
