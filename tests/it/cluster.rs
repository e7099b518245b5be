//! Three monitors as a cluster, on loopback.

use std::collections::BTreeSet;

use nix::sys::signal::Signal::{SIGCONT, SIGSTOP, SIGTERM};
use phiwatch::api::{
    GetSuspicionRequest, ListSuspicionsRequest, Threshold, WatchSuspicionsRequest,
};

use crate::harness::{
    Cluster, KEY, NEVER, Process, QUICK, Receiver, Watcher, assert_has, beat, heavy, until,
};

fn ids(prefix: &str, count: usize) -> BTreeSet<String> {
    (0..count).map(|n| format!("{prefix}-{n}")).collect()
}

/// Waits until `hook` has heard that each of `ids` is at `level`.
async fn hears_all(hook: &Receiver, ids: &BTreeSet<String>, level: &str) {
    let is_complete = async || {
        let heard = hook.hears(0).await;
        ids.iter().all(|id| heard.contains(&format!("{id} {level}")))
    };
    until("every action", is_complete).await;
}

#[tokio::test]
async fn any_monitor_answers_for_all_and_each_action_fires_once() {
    let hook = Receiver::start(200).await;
    let cluster =
        Cluster::start(&format!("{QUICK}[cluster]\nobservers = 2\n{}", hook.action("dead"))).await;
    let [first, second, third] = &cluster.monitors[..] else { panic!() };
    let mut watcher = Watcher::open(third).await;
    let thresholds = vec![Threshold { name: "own".into(), phi: 6.0 }];
    let mut own =
        Watcher::with(second, WatchSuspicionsRequest { thresholds, ..Default::default() }).await;
    let (_alive, doomed) =
        (cluster.clients("alive", 20, 0).await, cluster.clients("doomed", 10, 0).await);
    assert_eq!(cluster.sum(r#"phiwatch_clients{level="healthy"}"#).await, 30.0);
    assert_eq!(cluster.sum("phiwatch_cluster_observed_clients").await, 60.0);

    let request = GetSuspicionRequest {
        client_id: "alive-0".into(),
        include_views: true,
        ..Default::default()
    };
    let answer = second.suspicions().get_suspicion(request).await.unwrap().into_inner();
    assert_eq!(answer.views.iter().filter(|view| view.suspicion.is_some()).count(), 2);
    let (mut request, mut listed) =
        (ListSuspicionsRequest { page_size: 7, ..Default::default() }, Vec::new());
    while listed.is_empty() || !request.page_token.is_empty() {
        let page = third.suspicions().list_suspicions(request.clone()).await.unwrap().into_inner();
        listed.extend(page.suspicions.into_iter().map(|verdict| verdict.client_id));
        request.page_token = page.next_page_token;
    }
    assert!(listed.iter().eq(ids("alive", 20).union(&ids("doomed", 10))), "{listed:?}");

    let page = async |path: &str| {
        serde_json::from_slice::<serde_json::Value>(&third.fetch(path, &[]).await.body).unwrap()
    };
    let overview = page("/page/overview?q=alive").await;
    assert_eq!(
        (&overview["matching"], overview["members"].as_array().unwrap().len()),
        (&20.into(), 3)
    );
    for id in ids("alive", 20) {
        assert_eq!(page(&format!("/page/client?id={id}")).await["client"]["level"], "healthy");
    }

    Process::succeeds(&mut second.command(&["silence", "add", "doomed-9"])).await;
    until("the silence to spread", async || cluster.sum("phiwatch_silences").await == 3.0).await;
    drop(doomed);
    for id in ids("doomed", 10) {
        watcher.sees(&id, "dead").await;
        assert_eq!(watcher.levels_of(&id), ["warning", "critical", "dead"]);
        own.sees(&id, "own").await;
    }
    hears_all(&hook, &ids("doomed", 9), "dead").await;

    Process::succeeds(&mut first.command(&["forget", "doomed-0"])).await;
    until("all to forget", async || cluster.sum("phiwatch_cluster_observed_clients").await == 58.0)
        .await;
    let heard = hook.hears(10).await;
    assert_eq!((heard.len(), &*heard[9]), (10, "doomed-0 forgotten"));
}

#[tokio::test]
async fn when_a_monitor_dies_its_clients_move_and_its_actions_are_inherited() {
    let _turn = heavy().await;
    let hook = Receiver::start(503).await;
    let mut cluster = Cluster::start(&format!("{QUICK}{}", hook.action("warning"))).await;
    let (_alive, early, late) = (
        cluster.clients("alive", 15, 0).await,
        cluster.clients("early", 15, 1).await,
        cluster.clients("late", 10, 0).await,
    );
    drop(early);
    for id in ids("early", 15) {
        cluster.monitors[1].sees_level(&id, "dead").await;
    }

    cluster.monitors[0].kill();
    drop(late);
    hook.answer_with(200);
    let page =
        cluster.monitors[1].suspicions().list_suspicions(ListSuspicionsRequest::default()).await;
    assert_eq!(page.unwrap().into_inner().suspicions.len(), 40);
    let dead = &ids("early", 15) | &ids("late", 10);
    hears_all(&hook, &dead, "warning").await;

    // It comes back while the others still tell of its death.
    cluster.monitors[0].restart().await;
    cluster.agrees(&[0, 1, 2]).await;
    until("one count of each", async || {
        cluster.sum(r#"phiwatch_clients{level="dead"}"#).await == 25.0
    })
    .await;
    for monitor in &cluster.monitors {
        until("the same history", async || monitor.raised().await == dead).await;
    }
}

#[tokio::test]
async fn a_frozen_monitor_catches_up_before_it_speaks() {
    let _turn = heavy().await;
    let mut cluster = Cluster::start(QUICK).await;
    let (_alive, doomed) =
        (cluster.clients("alive", 20, 0).await, cluster.clients("doomed", 10, 0).await);
    cluster.monitors[0].process().signal(SIGSTOP);
    drop(doomed);
    cluster.agrees(&[1, 2]).await;
    for id in ids("doomed", 10) {
        cluster.monitors[1].sees_level(&id, "dead").await;
    }

    cluster.monitors[0].process().signal(SIGCONT);
    cluster.agrees(&[0, 1, 2]).await;
    let witness = cluster.clients("witness", 1, 0).await;
    drop(witness);
    cluster.monitors[0].sees_level("witness-0", "dead").await;
    let history = cluster.monitors[0].history().await;
    assert_eq!(cluster.monitors[0].raised().await, &ids("doomed", 10) | &ids("witness", 1));
    assert!(
        history.iter().all(|transition| transition.to_level != "healthy"),
        "the dead were revived"
    );
}

#[tokio::test]
async fn a_monitor_that_loses_the_others_raises_nobody_and_says_so() {
    let _turn = heavy().await;
    let mut cluster = Cluster::start(&format!("{QUICK}[server]\ngrace = '1s'")).await;
    let beater = cluster.monitors[1].beater("a", &[]);
    cluster.monitors[0].sees("a", |verdict| verdict.samples >= 5).await;
    [1, 2].into_iter().for_each(|n| cluster.monitors[n].process().signal(SIGSTOP));

    let lone = &cluster.monitors[0];
    lone.counts("phiwatch_cluster_isolated", 1.0).await;
    assert_eq!(lone.fetch("/readyz", &[]).await.text(), "isolated\n");
    lone.counts(r#"phiwatch_cluster_members{state="dead"}"#, 2.0).await;
    assert_eq!(lone.sees("a", |verdict| verdict.phi > 20.0).await.level, "healthy");
    assert!(!lone.scrape().await.contains("phiwatch_phi{"));

    [1, 2].into_iter().for_each(|n| cluster.monitors[n].process().signal(SIGCONT));
    cluster.agrees(&[0, 1, 2]).await;
    drop(beater);
    cluster.monitors[0].sees_level("a", "dead").await;
}

#[tokio::test]
async fn the_dead_survive_the_replacement_of_every_monitor_that_knew_them() {
    let _turn = heavy().await;
    let hook = Receiver::start(200).await;
    let mut cluster =
        Cluster::start(&format!("{QUICK}[cluster]\nobservers = 2\n{}", hook.action("dead"))).await;
    drop(cluster.clients("dead", 20, 0).await);
    hears_all(&hook, &ids("dead", 20), "dead").await;

    let copies = async |cluster: &Cluster, alive: &[usize]| {
        cluster.agrees(alive).await;
        until("two copies of each", async || {
            let mut copies = 0.0;
            for &n in alive {
                copies +=
                    cluster.monitors[n].metric("phiwatch_cluster_observed_clients").await.unwrap();
            }
            let newest = cluster.monitors[alive[alive.len() - 1]]
                .metric("phiwatch_cluster_observed_clients")
                .await;
            copies == 40.0 && newest > Some(0.0)
        })
        .await;
    };
    cluster.grow(KEY).await;
    cluster.grow(KEY).await;
    for gone in 0..3 {
        copies(&cluster, &(gone..5).collect::<Vec<_>>()).await;
        cluster.monitors[gone].process().signal(SIGTERM);
        assert_eq!(cluster.monitors[gone].process().exit_code().await, Some(0));
    }
    copies(&cluster, &[3, 4]).await;
    for id in ids("dead", 20) {
        let verdict = cluster.monitors[4].get(&id).await.unwrap();
        assert!(verdict.level == "dead" && verdict.samples >= 4, "{verdict:?}");
    }
    assert_eq!(hook.hears(0).await.len(), 20, "a move fired an action");

    let _back = cluster.monitors[3].beater("dead-0", &[]);
    assert_eq!(hook.hears(21).await[20], "dead-0 healthy");
}

#[tokio::test]
async fn a_monitor_with_another_key_stays_outside() {
    let mut cluster = Cluster::start(NEVER).await;
    cluster.grow(&KEY.replace("MDEy", "eHh4")).await;
    cluster.monitors[3].process().says("has it the same key?").await;
    cluster.monitors[3].relay([beat("stranger")]).await;
    cluster.agrees(&[0, 1, 2]).await;
    assert!(cluster.monitors[0].get("stranger").await.is_none());
    assert_eq!(
        Process::succeeds(&mut cluster.monitors[0].command(&["members"])).await.lines().count(),
        4
    );

    cluster.monitors[3].write("key", "c2hvcnQ=");
    assert_has(&Process::fails(&mut cluster.monitors[3].serve()).await, "32 bytes in base64");
}

#[tokio::test]
async fn an_action_that_was_added_for_the_dead_is_resolved_by_whichever_member_leads_them() {
    let _turn = heavy().await;
    let hook = Receiver::start(200).await;
    let mut cluster = Cluster::start(QUICK).await;
    drop(cluster.clients("a", 12, 1).await);
    until("the deaths", async || cluster.sum(r#"phiwatch_clients{level="dead"}"#).await == 12.0)
        .await;
    for monitor in &mut cluster.monitors {
        monitor.reload(&format!("{QUICK}{}", hook.action("dead"))).await;
    }
    hears_all(&hook, &ids("a", 12), "dead").await;

    cluster.monitors[0].process().signal(SIGTERM);
    cluster.agrees(&[1, 2]).await;
    let _back = cluster.clients("a", 12, 1).await;
    until("the recoveries", async || {
        let resolved =
            hook.accepted("transitions").into_iter().filter(|one| one["status"] == "resolved");
        resolved.map(|one| one["client_id"].as_str().unwrap().to_owned()).collect::<BTreeSet<_>>()
            == ids("a", 12)
    })
    .await;
}
