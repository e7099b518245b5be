//! What actions hear through reloads, restarts, silences and receivers that refuse.

use std::time::Duration;

use phiwatch::api::{
    BeatRequest, CreateSilenceRequest, DeleteSilenceRequest, ListSilencesRequest,
    admin_service_client::AdminServiceClient,
};

use crate::harness::{
    INSTANT, Monitor, NEVER, Process, Receiver, assert_has, beat, goodbye, until,
};

fn ladder(names: &[&str]) -> String {
    let level = |(millis, name)| format!("[[level]]\nname = '{name}'\nsilence = '{millis}ms'\n");
    (1..).zip(names).map(level).collect()
}

#[tokio::test]
async fn an_action_that_is_added_or_sent_elsewhere_hears_of_who_is_down() {
    let (first, second) = (Receiver::start(200).await, Receiver::start(200).await);
    let mut monitor = Monitor::start(INSTANT).await;
    monitor.relay([beat("a")]).await;
    monitor.sees_level("a", "dead").await;

    monitor.reload(&(INSTANT.to_owned() + &first.action("dead"))).await;
    assert_eq!(first.hears(1).await, ["a dead"]);
    monitor.write("phiwatch.toml", INSTANT.to_owned() + &second.action("dead"));
    monitor.restart().await;
    assert_eq!(second.hears(1).await, ["a dead"]);
}

#[tokio::test]
async fn a_reload_that_drops_a_level_resolves_no_death() {
    let hook = Receiver::start(200).await;
    let mut monitor = Monitor::start(&(ladder(&["late", "dead"]) + &hook.action("dead"))).await;
    monitor.relay([beat("a")]).await;
    hook.hears(1).await;

    monitor.reload(&(ladder(&["late"]) + &hook.action("late"))).await;
    assert_eq!(hook.hears(2).await, ["a dead", "a late"]);
    monitor.relay([goodbye("a")]).await;
    let all = hook.gets("transitions", 3).await;
    assert_eq!(
        all.iter().map(|one| &one["status"]).collect::<Vec<_>>(),
        ["firing", "firing", "resolved"]
    );
    assert!(all.is_sorted_by(|a, b| a["serial"].as_u64().unwrap() < b["serial"].as_u64().unwrap()));
}

#[tokio::test]
async fn gone_pauses_an_action_until_a_reload() {
    let hook = Receiver::start(410).await;
    let config = format!("{INSTANT}{}give_up_after = '1ms'", hook.action("dead"));
    let mut monitor = Monitor::start(&config).await;
    monitor.relay([beat("a")]).await;
    monitor.counts(r#"phiwatch_action_paused{action="webhook-1"}"#, 1.0).await;
    hook.answer_with(200);
    monitor.relay([beat("b")]).await;
    monitor.counts(r#"phiwatch_action_waiting{action="webhook-1"}"#, 2.0).await;
    assert_eq!(hook.attempts().len(), 1);

    monitor.reload(&config).await;
    let mut heard = hook.hears(2).await;
    heard.sort();
    assert_eq!(heard, ["a dead", "b dead"]);
}

#[tokio::test]
async fn a_client_that_beats_again_when_its_silence_ends_pages_nobody() {
    let hook = Receiver::start(200).await;
    let levels = "[[level]]\nname = 'dead'\nphi = 8\nrecover_beats = 1000\n";
    let monitor = Monitor::start(&(levels.to_owned() + &hook.action("dead"))).await;
    let mut admin = AdminServiceClient::new(monitor.channel());
    let every = |id, interval: Duration| BeatRequest {
        interval: interval.try_into().ok(),
        labels: [("team".to_owned(), "db".to_owned())].into(),
        ..beat(id)
    };
    let silence = CreateSilenceRequest {
        labels: [("team".to_owned(), "db".to_owned())].into(),
        duration: Duration::from_secs(3600).try_into().ok(),
        ..Default::default()
    };
    let id = admin.create_silence(silence).await.unwrap().into_inner().silence.unwrap().id;
    monitor.relay(["back", "down"].map(|id| every(id, Duration::from_millis(10)))).await;
    monitor.counts(r#"phiwatch_action_held{action="webhook-1"}"#, 2.0).await;
    let series = r#"phiwatch_client_level{client="down",level="dead",top="true",silenced="true",recovering="false"}"#;
    assert_eq!(monitor.metric(series).await, Some(1.0));

    monitor.relay([every("back", Duration::from_secs(3600))]).await;
    admin.delete_silence(DeleteSilenceRequest { id }).await.unwrap();
    assert_eq!(hook.hears(1).await, ["down dead"]);
    assert_eq!(monitor.get("back").await.unwrap().level, "dead");
    assert_eq!(monitor.metric(r#"phiwatch_action_held{action="webhook-1"}"#).await, Some(1.0));
}

#[tokio::test]
async fn a_silence_that_ends_while_the_monitor_is_down_waits_for_its_clients_to_reconnect() {
    let hook = Receiver::start(200).await;
    let config = format!("server.grace = '1h'\n{INSTANT}{}", hook.action("dead"));
    let mut monitor = Monitor::start(&config).await;
    Process::succeeds(&mut monitor.command(&["silence", "add", "a", "--duration", "10s"])).await;
    monitor.relay([beat("a")]).await;
    monitor.sees_level("a", "dead").await;
    monitor.restart().await;
    until("its end", async || monitor.metric("phiwatch_silences").await == Some(0.0)).await;

    monitor.restart().await;
    monitor.relay([beat("b")]).await;
    assert_eq!(hook.hears(1).await, ["b dead"]);
    assert_eq!(monitor.metric(r#"phiwatch_action_held{action="webhook-1"}"#).await, Some(1.0));
}

#[tokio::test]
async fn retention_removes_the_dead_in_the_history_too_and_leaves_the_expected() {
    let hook = Receiver::start(200).await;
    let more = "[retention]\ndead = '1ms'\n[[expected]]\nid = 'a'\n";
    let monitor = Monitor::start(&format!("{INSTANT}{more}{}", hook.action("dead"))).await;
    monitor.relay([beat("a")]).await;
    hook.hears(1).await;
    monitor.relay([beat("b")]).await;
    assert_eq!(hook.hears(3).await, ["a dead", "b dead", "b forgotten"]);
    let last = monitor.history().await.pop().unwrap();
    assert_eq!([last.client_id, last.from_level, last.to_level], ["b", "dead", "forgotten"]);
}

#[tokio::test]
async fn silences_can_be_listed_in_pages() {
    let monitor = Monitor::start(NEVER).await;
    let mut admin = AdminServiceClient::new(monitor.channel());
    for hours in [3, 1, 5, 2, 4] {
        let duration = Duration::from_secs(3600 * hours).try_into().ok();
        let silence =
            CreateSilenceRequest { client_id: hours.to_string(), duration, ..Default::default() };
        admin.create_silence(silence).await.unwrap();
    }
    let mut request = ListSilencesRequest { page_size: 2, ..Default::default() };
    let mut pages = Vec::new();
    until("the last page", async || {
        let page = admin.list_silences(request.clone()).await.unwrap().into_inner();
        pages.push(page.silences.iter().map(|one| &*one.client_id).collect::<String>());
        request.page_token = page.next_page_token;
        request.page_token.is_empty()
    })
    .await;
    assert_eq!(pages, ["12", "34", "5"]);
    let all = admin.list_silences(ListSilencesRequest::default()).await.unwrap().into_inner();
    assert_eq!(all.silences.len(), 5);
}

#[tokio::test]
async fn an_action_that_can_never_fire_for_a_policy_is_warned_of() {
    let hook = Receiver::start(200).await;
    let policy =
        "[[policy]]\nname = 'batch'\nlabels.tier = 'batch'\nlevel = [{ name = 'dead', phi = 8 }]\n";
    let mut monitor =
        Monitor::start(&format!("{policy}{}name = 'pager'", hook.action("critical"))).await;
    let warning = r#"the action "pager" can never fire for the clients of the policy "batch""#;
    let mut check = Process::spawn(&mut monitor.command(&["check-config", "phiwatch.toml"]));
    check.says(warning).await;
    assert_eq!(check.exit_code().await, Some(0));
    assert_has(&monitor.process().says("may not do what was meant").await, "pager");
}
