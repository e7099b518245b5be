//! A webhook's receiver, which answers as it is told to.

use std::{
    net::SocketAddr,
    sync::{
        Arc, Mutex,
        atomic::{AtomicU16, Ordering::SeqCst},
    },
};

use http::{HeaderMap, Request, Response};
use http_body_util::BodyExt;
use hyper::{body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use serde_json::Value;
use tokio::{net::TcpListener, task::JoinSet};
use tokio_util::task::AbortOnDropHandle;

use super::wait::until;

#[derive(Clone)]
pub struct Delivery {
    pub headers: HeaderMap,
    pub body: Value,
    pub status: u16,
}

#[derive(Default)]
struct State {
    status: AtomicU16,
    deliveries: Mutex<Vec<Delivery>>,
}

pub struct Receiver {
    address: SocketAddr,
    state: Arc<State>,
    _task: AbortOnDropHandle<()>,
}

impl Receiver {
    /// The status with which it never answers.
    pub const HANG: u16 = 0;

    pub async fn start(status: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let state = Arc::new(State { status: status.into(), ..State::default() });
        let address = listener.local_addr().unwrap();
        let shared = state.clone();
        let task = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((socket, _)) = listener.accept().await {
                let state = shared.clone();
                let service = service_fn(move |request| receive(state.clone(), request));
                connections
                    .spawn(http1::Builder::new().serve_connection(TokioIo::new(socket), service));
            }
        });
        Self { address, state, _task: AbortOnDropHandle::new(task) }
    }

    /// The config of an action that sends it `level`.
    pub fn action(&self, level: &str) -> String {
        format!(
            "[[action]]\nlevels = ['{level}']\nwebhook.url = 'http://{}/hunter2'\n",
            self.address
        )
    }

    pub fn answer_with(&self, status: u16) {
        self.state.status.store(status, SeqCst);
    }

    pub fn attempts(&self) -> Vec<Delivery> {
        self.state.deliveries.lock().unwrap().clone()
    }

    /// The entries of one list of the bodies that it has accepted.
    pub fn accepted(&self, list: &str) -> Vec<Value> {
        let accepted = self.attempts().into_iter().filter(|delivery| delivery.status == 200);
        accepted.flat_map(|delivery| delivery.body[list].as_array().unwrap().clone()).collect()
    }

    /// Waits until it has accepted `count` entries of `list`.
    pub async fn gets(&self, list: &str, count: usize) -> Vec<Value> {
        until(&format!("{count} {list}"), async || self.accepted(list).len() >= count).await;
        self.accepted(list)
    }

    /// Waits for `count` transitions, and gives each as its client and the level entered.
    pub async fn hears(&self, count: usize) -> Vec<String> {
        let word = |one: &Value, key| one[key].as_str().unwrap().to_owned();
        let all = self.gets("transitions", count).await;
        all.iter().map(|one| word(one, "client_id") + " " + &word(one, "to_level")).collect()
    }
}

async fn receive(state: Arc<State>, request: Request<Incoming>) -> hyper::Result<Response<String>> {
    let (head, body) = request.into_parts();
    let body = serde_json::from_slice(&body.collect().await?.to_bytes()).unwrap();
    let status = state.status.load(SeqCst);
    state.deliveries.lock().unwrap().push(Delivery { headers: head.headers, body, status });
    if status == Receiver::HANG {
        std::future::pending().await
    }
    Ok(Response::builder().status(status).header("location", "/").body(String::new()).unwrap())
}
