//! What operators do to a cluster: form it from one monitor, upgrade it, copy a member, and reload it.

use std::fs;

use nix::sys::signal::Signal::SIGTERM;

use crate::harness::{
    Cluster, INSTANT, KEY, Monitor, NEVER, Process, QUICK, Receiver, assert_has, beat, find,
    goodbye, heavy, until,
};

async fn stop(monitor: &mut Monitor) {
    monitor.process().signal(SIGTERM);
    assert_eq!(monitor.process().exit_code().await, Some(0));
}

#[tokio::test]
async fn a_copy_of_a_members_data_folder_is_refused() {
    let mut cluster = Cluster::start(NEVER).await;
    let copy = cluster.prepare(KEY);
    stop(&mut cluster.monitors[1]).await;
    fs::create_dir(copy.path("phiwatch-data")).unwrap();
    let database = "phiwatch-data/phiwatch.db";
    fs::copy(cluster.monitors[1].path(database), copy.path(database)).unwrap();
    cluster.monitors[1].restart().await;
    cluster.agrees(&[0, 1, 2]).await;

    let mut refused = Process::spawn(&mut copy.serve());
    assert_eq!(refused.exit_code().await, Some(1));
    assert_has(&refused.stderr(), "start this monitor with an empty --data-dir");
    cluster.agrees(&[0, 1, 2]).await;
}

#[tokio::test]
async fn incidents_carry_over_into_a_cluster_and_out_of_it() {
    let hook = Receiver::start(200).await;
    let config = format!("{INSTANT}{}", hook.action("dead"));
    let mut lone = Monitor::start(&config).await;
    lone.relay([beat("a"), beat("b")]).await;
    hook.hears(2).await;
    stop(&mut lone).await;

    let mut cluster = Cluster::empty(&config);
    let member = cluster.prepare(KEY);
    fs::rename(lone.path("phiwatch-data"), member.path("phiwatch-data")).unwrap();
    cluster.monitors.push(member);
    cluster.monitors[0].restart().await;
    cluster.grow(KEY).await;
    cluster.agrees(&[0, 1]).await;
    cluster.monitors[1].relay([goodbye("a")]).await;
    assert_eq!(hook.hears(3).await[2], "a departed");
    until("the history", async || cluster.monitors[1].history().await.len() == 3).await;
    cluster.monitors[1].counts("phiwatch_cluster_observed_clients", 2.0).await;

    for monitor in &mut cluster.monitors {
        stop(monitor).await;
    }
    let lone = &mut cluster.monitors[1];
    lone.flags.clear();
    lone.restart().await;
    lone.relay([goodbye("b")]).await;
    assert_eq!(hook.hears(4).await[2..], ["a departed", "b departed"]);
}

/// The files were written by a cluster of the first release, and must never be made anew. Only the end
/// of their silence was changed, to a day that no test will see.
#[tokio::test]
async fn the_stores_of_a_released_cluster_lose_no_page_and_repeat_none() {
    let stores = [
        &include_bytes!("fixtures/format-1-member-1.db")[..],
        include_bytes!("fixtures/format-1-member-2.db"),
        include_bytes!("fixtures/format-1-member-3.db"),
    ];
    let mut cluster = Cluster::empty(&format!(
        "{QUICK}[[action]]\nname = 'pager'\nlevels = ['critical']\n\
         command.run = ['sh', '-c', 'test ! -e fail && cat >>out']"
    ));
    for store in stores {
        let mut member = cluster.prepare(KEY);
        fs::create_dir(member.path("phiwatch-data")).unwrap();
        member.write("phiwatch-data/phiwatch.db", store);
        member.restart().await;
        cluster.monitors.push(member);
    }
    cluster.agrees(&[0, 1, 2]).await;
    let hears = async |count| {
        let heard = async || {
            let mut heard = Vec::new();
            for monitor in &cluster.monitors {
                heard.append(&mut monitor.notices_in("out"));
            }
            heard.sort();
            (heard.len() >= count).then_some(heard)
        };
        find("the notices", heard).await
    };
    assert_eq!(hears(1).await, ["waiting firing"]);

    let first = &cluster.monitors[0];
    Process::succeeds(&mut first.command(&["silence", "remove", "90db99da39002214"])).await;
    first.relay([goodbye("told")]).await;
    assert_eq!(hears(3).await, ["silenced firing", "told resolved", "waiting firing"]);
}

#[tokio::test]
async fn a_rollout_shows_while_it_lasts_and_a_count_that_one_member_has_is_not_zero() {
    let _turn = heavy().await;
    let mut cluster = Cluster::start(QUICK).await;
    let clients = cluster.clients("a", 9, 0).await;
    let config = format!("{QUICK}[[expected]]\nid = 'all'\nat_least = 9\nwithin = '5s'");
    cluster.monitors[0].reload(&config).await;
    cluster.monitors[2].counts("phiwatch_cluster_configs", 2.0).await;
    let members = Process::spawn(&mut cluster.monitors[2].command(&["members"]));
    members.says("the members' configs differ").await;
    cluster.monitors[0].sees("all", |verdict| verdict.samples >= 5).await;

    for monitor in &mut cluster.monitors[1..] {
        monitor.reload(&config).await;
    }
    until("one config", async || cluster.sum("phiwatch_cluster_configs").await == 3.0).await;
    assert_eq!(cluster.monitors[1].raised().await, [].into());
    drop(clients);
    cluster.monitors[1].sees_level("all", "warning").await;
}

#[tokio::test]
async fn one_mass_failure_is_one_event() {
    let _turn = heavy().await;
    let hook = Receiver::start(200).await;
    let config = format!("{QUICK}[brake]\nmin_clients = 5\nhold = '5s'\n{}", hook.action("dead"));
    let cluster = Cluster::start(&config).await;
    drop(cluster.clients("a", 30, 0).await);
    hook.hears(30).await;
    let events = hook.gets("events", 2).await;
    let statuses: Vec<_> = events.iter().map(|event| &event["status"]).collect();
    assert_eq!(statuses, ["firing", "resolved"]);
}

#[tokio::test]
async fn a_relay_that_moves_to_another_member_is_not_lost_and_one_that_dies_is_lost_once() {
    let _turn = heavy().await;
    let hook = Receiver::start(200).await;
    let mut cluster = Cluster::start(&format!("{QUICK}{}", hook.action("dead"))).await;
    let mut relay = cluster.monitors[0].start_relay("mover").await;
    relay.flags.push(format!("--server={}", cluster.monitors[1].grpc));
    relay.restart().await;
    let _beater = relay.beater("a", &[]);
    let mut doomed = cluster.monitors[2].start_relay("doomed").await;
    doomed.counts("phiwatch_relay_connected", 1.0).await;
    cluster.monitors[2].sees("a", |verdict| verdict.samples >= 10).await;

    cluster.monitors[0].kill();
    cluster.agrees(&[1, 2]).await;
    doomed.kill();
    hook.gets("events", 1).await;
    doomed.restart().await;
    let events = hook.gets("events", 2).await;
    let relays: Vec<_> = events.iter().map(|event| &event["labels"]["relay"]).collect();
    assert_eq!(relays, ["doomed", "doomed"]);
    assert_eq!(cluster.monitors[1].raised().await, [].into());
}
