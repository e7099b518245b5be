//! Tokens and roles.

use http::{Request, StatusCode};
use http_body_util::Full;
use prost::{Message, bytes::Bytes};
use prost_types::FileDescriptorSet;
use tonic::{Code, body::Body};
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};
use tower::ServiceExt;

use crate::harness::{Monitor, NEVER, Process, assert_has, beat, phiwatch};

const ROLES: [&str; 3] = ["beat", "read", "admin"];

fn entry(name: &str, role: &str) -> String {
    format!("[[access]]\nname = '{name}'\nroles = ['{role}']\ntoken_file = '{name}.token'\n")
}

/// A monitor with a token for each role, and one that may beat only for `eu/`.
async fn guarded() -> Monitor {
    let entries = ROLES.map(|role| entry(role, role)).concat();
    let mut monitor =
        Monitor::new(&format!("{NEVER}{entries}{}id_prefix = 'eu/'", entry("eu", "beat")));
    for name in ROLES.into_iter().chain(["eu"]) {
        monitor.write(&format!("{name}.token"), format!("secret-{name}\n"));
    }
    monitor.flags.push("--log-level=debug".into());
    monitor.restart().await;
    monitor
}

/// The callers, by the end of their tokens, that `method` lets in. A method that is not listed
/// here fails the test.
fn allowed(method: &str) -> &'static [&'static str] {
    match method.rsplit('.').next().unwrap() {
        "HeartbeatService/Beat" | "HeartbeatService/Relay" | "HeartbeatService/ReportFailure" => {
            &["beat", "admin"]
        }
        "SuspicionService/GetSuspicion"
        | "SuspicionService/ListSuspicions"
        | "SuspicionService/ListTransitions"
        | "SuspicionService/WatchArrivals"
        | "SuspicionService/WatchSuspicions" => &["read", "admin"],
        "AdminService/ListMembers" | "AdminService/ListSilences" => &["read", "admin"],
        peer if peer.starts_with("PeerService/") => &[],
        "AdminService/ForgetClient"
        | "AdminService/CreateSilence"
        | "AdminService/DeleteSilence" => &["admin"],
        "ServerReflection/ServerReflectionInfo" => &ROLES,
        "Health/Check" | "Health/Watch" => &["", "wrong", "beat", "read", "admin"],
        other => panic!("say who may call {other}"),
    }
}

/// The status with which a call of one empty message begins.
async fn call(monitor: &Monitor, method: &str, caller: &str) -> Code {
    let mut request =
        Request::post(format!("/{method}")).header("content-type", "application/grpc");
    if !caller.is_empty() {
        request = request.header("authorization", format!("Bearer secret-{caller}"));
    }
    let body = Body::new(Full::new(Bytes::from_static(&[0; 5])));
    let response = monitor.channel().oneshot(request.body(body).unwrap()).await.unwrap();
    response.headers().get("grpc-status").map_or(Code::Ok, |code| Code::from_bytes(code.as_bytes()))
}

#[tokio::test]
async fn every_method_lets_in_just_its_roles() {
    let sets = [
        phiwatch::api::DESCRIPTORS,
        tonic_health::pb::FILE_DESCRIPTOR_SET,
        tonic_reflection::pb::v1::FILE_DESCRIPTOR_SET,
        tonic_reflection::pb::v1alpha::FILE_DESCRIPTOR_SET,
    ];
    let mut methods = Vec::new();
    for file in sets.into_iter().flat_map(|set| FileDescriptorSet::decode(set).unwrap().file) {
        for service in &file.service {
            let name = |method: &str| format!("{}.{}/{method}", file.package(), service.name());
            methods.extend(service.method.iter().map(|method| name(method.name())));
        }
    }
    assert!(methods.len() >= 12);

    let mut monitor = guarded().await;
    for method in &methods {
        for caller in ["", "wrong", "beat", "read", "admin"] {
            let code = call(&monitor, method, caller).await;
            let denial =
                Some(code).filter(|c| [Code::Unauthenticated, Code::PermissionDenied].contains(c));
            let wanted = match (allowed(method).contains(&caller), ROLES.contains(&caller)) {
                (true, _) => None,
                (false, true) => Some(Code::PermissionDenied),
                (false, false) => Some(Code::Unauthenticated),
            };
            assert_eq!(denial, wanted, "{method} as {caller:?}");
        }
    }
    assert!(!monitor.process().stderr().contains("secret-"), "a token was logged");
}

#[tokio::test]
async fn every_path_but_the_probes_needs_the_read_role() {
    let monitor = guarded().await;
    let status = async |path, caller: &str| {
        let header = format!("Authorization: Bearer secret-{caller}");
        StatusCode::from_u16(monitor.fetch(path, &[&header]).await.status).unwrap()
    };
    for path in ["/", "/metrics", "/any/later/route", "/healthz/../metrics"] {
        assert_eq!(monitor.fetch(path, &[]).await.status, 401, "{path}");
        assert_eq!(
            (status(path, "wrong").await, status(path, "beat").await),
            (StatusCode::UNAUTHORIZED, StatusCode::FORBIDDEN)
        );
    }
    for (path, caller) in
        [("/metrics", "read"), ("/metrics", "admin"), ("/healthz", ""), ("/readyz", "")]
    {
        assert_eq!(status(path, caller).await, 200);
    }
    // "me:secret-read", as a browser sends it.
    assert_eq!(
        monitor.fetch("/metrics", &["Authorization: Basic bWU6c2VjcmV0LXJlYWQ="]).await.status,
        200
    );
}

#[tokio::test]
async fn an_id_prefix_holds_on_beat_and_on_relay() {
    let mut monitor = guarded().await;
    monitor.beater("eu/a", &["--token-file", "eu.token"]).says("beats are being heard").await;
    monitor.beater("us/a", &["--token-file", "eu.token"]).says("only for ids under").await;

    let beats = vec![beat("us/b"), beat("eu/b")];
    let mut request = tonic::Request::new(tokio_stream::once(phiwatch::api::RelayRequest {
        beats,
        relay_id: "us/rack".to_owned(),
        ..Default::default()
    }));
    request.metadata_mut().insert("authorization", "Bearer secret-eu".parse().unwrap());
    let mut client =
        phiwatch::api::heartbeat_service_client::HeartbeatServiceClient::new(monitor.channel());
    let answer =
        client.relay(request).await.unwrap().into_inner().message().await.unwrap().unwrap();
    assert_eq!((answer.accepted, answer.rejected[0].code), (1, Code::PermissionDenied as i32));
    assert_has(&monitor.process().says("its loss will be no event").await, "us/rack");

    assert_has(&Process::fails(&mut monitor.command(&["status"])).await, "--token-file");
    let table =
        Process::succeeds(&mut monitor.command(&["status", "--token-file", "read.token"])).await;
    assert!(table.contains("eu/b") && !table.contains("us/"), "{table}");
}

#[tokio::test]
async fn a_new_token_keeps_a_stream_and_a_removed_entry_ends_it() {
    let mut monitor = guarded().await;
    monitor.write("copy.token", "secret-beat");
    let beater = monitor.beater("a", &["--token-file", "copy.token"]);
    beater.says("beats are being heard").await;

    monitor.write("beat.token", "secret-next");
    monitor.reload(&(entry("beat", "beat") + &entry("read", "read"))).await;
    let method = "phiwatch.v1.HeartbeatService/Beat";
    assert_eq!(call(&monitor, method, "beat").await, Code::Unauthenticated);
    assert_eq!(call(&monitor, method, "next").await, Code::Ok);
    assert!(!beater.stderr().contains("access has changed"));

    monitor.reload(&entry("read", "read")).await;
    let dismissals = r#"Beat",code="Unauthenticated"} "#;
    crate::harness::until("the stream to end", async || {
        let scrape = monitor.fetch("/metrics", &["Authorization: Bearer secret-read"]).await.text();
        scrape.contains(dismissals) && !scrape.contains(&format!("{dismissals}1\n"))
    })
    .await;
}

#[tokio::test]
async fn an_open_monitor_will_not_listen_beyond_loopback_unasked() {
    let mut serve = phiwatch(&["serve", "--ephemeral", "--grpc-listen", "0.0.0.0:0"]);
    assert_has(&Process::fails(&mut serve).await, "--insecure");
}

#[tokio::test]
async fn the_health_of_a_client_needs_the_read_role() {
    let monitor = guarded().await;
    for (caller, code) in
        [("", Code::Unauthenticated), ("beat", Code::PermissionDenied), ("read", Code::NotFound)]
    {
        let mut request = tonic::Request::new(HealthCheckRequest { service: "client/a".into() });
        let token = format!("Bearer secret-{caller}").parse().unwrap();
        request.metadata_mut().insert("authorization", token);
        assert_eq!(
            HealthClient::new(monitor.channel()).check(request).await.unwrap_err().code(),
            code
        );
    }
}
