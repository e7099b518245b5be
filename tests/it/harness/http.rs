//! HTTP requests, sent and seen byte for byte.

use std::net::SocketAddr;

use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::TcpStream,
};

use super::wait::soon;

pub struct Response {
    pub status: u16,
    /// In lower case.
    pub head: String,
    pub body: Vec<u8>,
}

impl Response {
    pub fn text(self) -> String {
        String::from_utf8(self.body).unwrap()
    }
}

pub async fn get(address: SocketAddr, path: &str, headers: &[&str]) -> Response {
    get_over(TcpStream::connect(address).await.unwrap(), path, headers).await
}

pub async fn get_over(
    mut socket: impl AsyncRead + AsyncWrite + Unpin,
    path: &str,
    headers: &[&str],
) -> Response {
    let headers: String = headers.iter().flat_map(|header| [header, "\r\n"]).collect();
    socket.write_all(format!("GET {path} HTTP/1.0\r\n{headers}\r\n").as_bytes()).await.unwrap();
    let mut bytes = Vec::new();
    soon("an HTTP response", socket.read_to_end(&mut bytes)).await.unwrap();
    let body = bytes.split_off(bytes.windows(4).position(|end| end == b"\r\n\r\n").unwrap() + 4);
    let head = String::from_utf8(bytes).unwrap().to_lowercase();
    Response { status: head[9..12].parse().unwrap(), head, body }
}
