//! A `phiwatch serve` process with a folder and ports of its own.

use std::{
    collections::BTreeSet,
    fs,
    net::{SocketAddr, TcpListener},
    path::PathBuf,
    process::Command,
    sync::atomic::{AtomicU32, Ordering},
};

use nix::sys::signal::Signal;
use phiwatch::api::{
    BeatRequest, GetSuspicionRequest, ListTransitionsRequest, RelayRequest, RelayResponse,
    Suspicion, Transition, heartbeat_service_client::HeartbeatServiceClient,
    suspicion_service_client::SuspicionServiceClient,
};
use tempfile::TempDir;
use tonic::transport::{Channel, Endpoint};

use super::{
    http,
    process::{Process, phiwatch},
    wait::{find, until},
};

/// A loopback address that nothing listens on. It lies under the ephemeral range, so it stays
/// free while its monitor restarts.
pub fn free_address() -> SocketAddr {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    loop {
        let turn = (std::process::id() * 211).wrapping_add(TAKEN.fetch_add(1, Ordering::Relaxed));
        let address = SocketAddr::from(([127, 0, 0, 1], 12_000 + (turn % 20_000) as u16));
        if TcpListener::bind(address).is_ok() {
            return address;
        }
    }
}

pub struct Monitor {
    pub grpc: SocketAddr,
    pub http: SocketAddr,
    /// Flags for the next start.
    pub flags: Vec<String>,
    subcommand: &'static str,
    process: Option<Process>,
    folder: TempDir,
}

impl Monitor {
    /// A monitor that is yet to be started.
    pub fn new(config: &str) -> Self {
        let grpc = free_address();
        let http = free_address();
        let folder = TempDir::new().unwrap();
        let monitor =
            Self { grpc, http, flags: Vec::new(), subcommand: "serve", process: None, folder };
        monitor.write("phiwatch.toml", config);
        monitor
    }

    pub async fn start(config: &str) -> Self {
        let mut monitor = Self::new(config);
        monitor.restart().await;
        monitor
    }

    /// The command that starts it.
    pub fn serve(&self) -> Command {
        let grpc = self.grpc.to_string();
        let http = self.http.to_string();
        let mut command =
            phiwatch(&[self.subcommand, "--grpc-listen", &grpc, "--http-listen", &http]);
        command.args(["--config", "phiwatch.toml"]).args(&self.flags).current_dir(&self.folder);
        command
    }

    /// Starts it under the limit that `ulimit` sets when given `flags`.
    pub async fn run_limited(&mut self, flags: &str) {
        let serve = self.serve();
        let mut shell = Command::new("sh");
        shell.args(["-c", &format!(r#"ulimit {flags} && exec "$@""#), "sh"]).env_clear();
        shell.arg(serve.get_program()).args(serve.get_args()).current_dir(&self.folder);
        self.run(shell).await;
    }

    /// Rewrites its config, and waits for the line that says how the reload went.
    pub async fn reload(&mut self, config: &str) -> String {
        self.write("phiwatch.toml", config);
        let process = self.process();
        let outcomes = || -> Vec<String> {
            process.stderr().lines().filter(|l| l.contains("reload")).map(String::from).collect()
        };
        let earlier = outcomes().len();
        process.signal(Signal::SIGHUP);
        find("the reload", async || outcomes().get(earlier).cloned()).await
    }

    /// A `phiwatch relay` called `name`, in front of this monitor.
    pub async fn start_relay(&self, name: &str) -> Self {
        let mut relay = Self::new("");
        relay.subcommand = "relay";
        relay.flags = vec![format!("--server={}", self.grpc), format!("--name={name}")];
        relay.restart().await;
        relay
    }

    /// Kills it if it runs, and starts it.
    pub async fn restart(&mut self) {
        self.kill();
        self.run(self.serve()).await;
    }

    /// Starts it by `command`, and waits until it is ready.
    pub async fn run(&mut self, mut command: Command) {
        let process = self.process.insert(Process::spawn(&mut command));
        let ready = async || {
            assert!(!process.has_ended(), "the monitor did not start");
            process.stderr().contains("listening")
        };
        until("the monitor to listen", ready).await;
    }

    pub fn kill(&mut self) {
        self.process = None;
    }

    pub fn process(&mut self) -> &mut Process {
        self.process.as_mut().unwrap()
    }

    /// The path of `name` in its folder.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    /// The client and the status of each notice that a command has added to the file `name`.
    pub fn notices_in(&self, name: &str) -> Vec<String> {
        let describe = |line| {
            let notice: serde_json::Value = serde_json::from_str(line).unwrap();
            assert!(notice["serial"].as_u64().unwrap() > 0, "{notice}");
            let word = |key| notice[key].as_str().unwrap();
            format!("{} {}", word("client_id"), word("status"))
        };
        let text = fs::read_to_string(self.path(name)).unwrap_or_default();
        text.split_inclusive('\n').filter(|line| line.ends_with('\n')).map(describe).collect()
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.grpc)
    }

    /// A subcommand that is pointed at it.
    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = phiwatch(args);
        command.env("PHIWATCH_SERVER", self.url()).current_dir(&self.folder);
        command
    }

    /// A `phiwatch beat` process that beats ten times a second.
    pub fn beater(&self, id: &str, more: &[&str]) -> Process {
        Process::spawn(self.command(&["beat", id, "--interval", "100ms"]).args(more))
    }

    pub fn channel(&self) -> Channel {
        Endpoint::from_shared(self.url()).unwrap().connect_lazy()
    }

    pub fn suspicions(&self) -> SuspicionServiceClient<Channel> {
        SuspicionServiceClient::new(self.channel())
    }

    /// Sends one batch.
    pub async fn relay(&self, beats: impl IntoIterator<Item = BeatRequest>) -> RelayResponse {
        let batch = tokio_stream::once(RelayRequest {
            beats: beats.into_iter().collect(),
            ..Default::default()
        });
        let responses = HeartbeatServiceClient::new(self.channel()).relay(batch).await.unwrap();
        responses.into_inner().message().await.unwrap().unwrap()
    }

    pub async fn get(&self, id: &str) -> Option<Suspicion> {
        let request = GetSuspicionRequest { client_id: id.to_owned(), ..Default::default() };
        match self.suspicions().get_suspicion(request).await {
            Err(status) if status.code() == tonic::Code::NotFound => None,
            answer => answer.unwrap().into_inner().suspicion,
        }
    }

    /// Waits until the verdict on `id` is as `wanted`.
    pub async fn sees(&self, id: &str, wanted: impl Fn(&Suspicion) -> bool) -> Suspicion {
        find(&format!("a verdict on {id}"), async || self.get(id).await.filter(&wanted)).await
    }

    pub async fn sees_level(&self, id: &str, level: &str) -> Suspicion {
        self.sees(id, |suspicion| suspicion.level == level).await
    }

    pub async fn fetch(&self, path: &str, headers: &[&str]) -> http::Response {
        http::get(self.http, path, headers).await
    }

    pub async fn scrape(&self) -> String {
        self.fetch("/metrics", &[]).await.text()
    }

    /// The value of `series`, which is spelt as in a scrape.
    pub async fn metric(&self, series: &str) -> Option<f64> {
        let scrape = self.scrape().await;
        scrape.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
    }

    /// Waits until something has been turned away for `reason`.
    pub async fn rejects(&self, reason: &str) {
        self.counts(&format!(r#"phiwatch_rejections_total{{reason="{reason}"}}"#), 1.0).await;
    }

    /// Every transition that it keeps, oldest first.
    pub async fn history(&self) -> Vec<Transition> {
        let mut request = ListTransitionsRequest { page_size: 250, ..Default::default() };
        let mut client = self.suspicions();
        let mut all = Vec::new();
        loop {
            let page = client.list_transitions(request.clone()).await.unwrap().into_inner();
            all.extend(page.transitions);
            request.page_token = page.next_page_token;
            if request.page_token.is_empty() {
                return all.into_iter().rev().collect();
            }
        }
    }

    /// The clients that it has ever raised to a level.
    pub async fn raised(&self) -> BTreeSet<String> {
        self.history().await.into_iter().map(|transition| transition.client_id).collect()
    }

    /// Waits until `series` has reached `least`.
    pub async fn counts(&self, series: &str, least: f64) {
        until(series, async || self.metric(series).await >= Some(least)).await;
    }
}
