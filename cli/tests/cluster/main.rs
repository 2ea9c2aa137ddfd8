//! End-to-end tests: the real binary, on real Postgres and FFmpeg, over HTTP on loopback.

mod api;
mod chaos;
mod children;
mod codecs;
mod decode;
mod delivery;
mod encode;
mod leases;
mod outside;
mod overview;
mod peers;
mod queue;
mod real_files;
mod releases;
mod servers;
mod stereo;
mod storage;
mod support;
mod template;
mod thumbnails;
mod tls;
mod transcode;
mod web_site;
