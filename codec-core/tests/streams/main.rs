//! Whole streams, judged by outside decoders (FFmpeg and libde265) and by our own.

mod api;
mod compression;
mod damage;
mod decoding;
mod exactness;
mod footage;
mod lighting;
mod outside;
mod releases;
mod schemes;
mod stereo;
mod structure;
mod tunes;

use codec_core::{
    Config, Decoder, Encoder, Error, Packet, PictureBuf, Preset, Sample, Samples, Tune,
};
use footage::Footage;

const PRESETS: [Preset; 5] = [
    Preset::Fastest,
    Preset::Fast,
    Preset::Medium,
    Preset::Slow,
    Preset::Slower,
];
const TUNES: [Tune; 3] = [Tune::Visual, Tune::Psnr, Tune::Grain];

/// Each picture that `decoder` makes of a stream, as raw YUV. A second view follows its base view.
fn decode_with(mut decoder: Decoder, stream: &[u8]) -> Result<Vec<Vec<u8>>, Error> {
    decoder.send(stream);
    decoder.finish();
    let mut pictures = Vec::new();
    while let Some(decoded) = decoder.receive()? {
        let views = [decoded.samples].into_iter().chain(decoded.second_view);
        pictures.extend(views.map(|samples| match samples {
            Samples::Eight(picture) => raw(&picture),
            Samples::Ten(picture) => raw(&picture),
        }));
    }
    Ok(pictures)
}

fn decode(stream: &[u8]) -> Result<Vec<Vec<u8>>, Error> {
    decode_with(Decoder::new(), stream)
}

fn raw<S: Sample>(picture: &PictureBuf<S>) -> Vec<u8> {
    let rows = picture.as_picture().rows();
    rows.map(bytemuck::cast_slice).collect::<Vec<_>>().concat()
}

/// An encoded stream, and what the encoder says of it.
struct Encoded<S: Sample> {
    bytes: Vec<u8>,
    /// In decoding order.
    packets: Vec<Packet<S>>,
    reorder_delay: u32,
}

impl<S: Sample> Encoded<S> {
    fn new(config: &Config, footage: &Footage<S>) -> Self {
        let mut config = config.clone();
        config.keep_reconstruction = true;
        let mut encoder = Encoder::new(&config).unwrap();
        let mut packets = Vec::new();
        for picture in footage.pictures() {
            encoder.send(&picture).unwrap();
            packets.extend(std::iter::from_fn(|| encoder.receive()));
        }
        encoder.finish();
        packets.extend(std::iter::from_fn(|| encoder.receive()));
        let mut bytes = encoder.parameter_sets().to_vec();
        packets.iter().for_each(|packet| bytes.extend(&packet.data));
        Self {
            bytes,
            packets,
            reorder_delay: encoder.reorder_delay(),
        }
    }

    /// The reconstruction in display order, as raw YUV.
    fn samples(&self) -> Vec<S> {
        self.samples_of(&[0, 1])
    }

    /// The same for some views of each picture.
    fn samples_of(&self, views: &[usize]) -> Vec<S> {
        let mut packets: Vec<_> = self.packets.iter().collect();
        packets.sort_by_key(|packet| packet.index);
        let pictures = packets.into_iter().flat_map(|packet| {
            let both = [&packet.reconstruction, &packet.second_reconstruction];
            views.iter().filter_map(move |&view| both[view].as_ref())
        });
        pictures
            .flat_map(|picture| picture.as_picture().rows())
            .collect::<Vec<_>>()
            .concat()
    }

    fn assert_decodes(&self, case: &str) {
        let decoded = decode(&self.bytes).unwrap_or_else(|error| panic!("{error}: {case}"));
        assert!(
            decoded.concat() == bytemuck::cast_slice::<S, u8>(&self.samples()),
            "our decoder gives other pictures: {case}"
        );
    }

    fn keyframes(&self) -> Vec<u64> {
        self.packets
            .iter()
            .filter(|packet| packet.keyframe)
            .map(|packet| packet.index)
            .collect()
    }
}
