//! Generates the gRPC code from `proto/`, with no need for a system `protoc`.

#[cfg(feature = "client")]
fn main() -> Result<(), Box<dyn std::error::Error>> {
    use std::{env, fs, path::PathBuf};

    println!("cargo::rerun-if-changed=proto");
    let mut files = Vec::new();
    for entry in fs::read_dir("proto/phiwatch/v1")? {
        files.push(entry?.path());
    }
    files.sort();
    files.push("proto/phiwatch/peer/v2/peer.proto".into());

    // Source info carries the comments that `grpcurl describe` prints.
    let mut compiler = protox::Compiler::new(["proto"])?;
    compiler.include_source_info(true).include_imports(true).open_files(files)?;
    let out = PathBuf::from(env::var("OUT_DIR")?);
    fs::write(out.join("descriptors.bin"), compiler.encode_file_descriptor_set())?;

    tonic_prost_build::configure()
        .build_server(cfg!(feature = "server"))
        .build_transport(false)
        .btree_map(".")
        .codec_path("crate::api::codec::SmallCodec")
        .compile_fds(compiler.file_descriptor_set())?;
    Ok(())
}

#[cfg(not(feature = "client"))]
fn main() {}
