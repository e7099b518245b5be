//! The gRPC API, generated from `proto/`.

mod codec;

#[cfg(feature = "server")]
pub(crate) use generated::peer::v2 as peer;
pub use generated::v1::*;

#[allow(missing_docs, clippy::all)]
mod generated {
    pub mod v1 {
        include!(concat!(env!("OUT_DIR"), "/phiwatch.v1.rs"));
    }

    #[cfg(feature = "server")]
    pub mod peer {
        pub mod v2 {
            include!(concat!(env!("OUT_DIR"), "/phiwatch.peer.v2.rs"));
        }
    }
}

/// The encoded `FileDescriptorSet` of the API, comments included.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
