//! Any bytes may be refused, but none may make the decoder panic, hang or overrun.

#![no_main]

use codec_core::Decoder;

libfuzzer_sys::fuzz_target!(|stream: &[u8]| {
    let mut decoder = Decoder::with_max_area(512 * 256);
    decoder.send(stream);
    decoder.finish();
    while let Ok(Some(_)) = decoder.receive() {}
});
