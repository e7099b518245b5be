//! How long after its deadline a watcher learns of a transition.

use std::{
    collections::{HashMap, HashSet},
    time::{Duration, Instant, SystemTime},
};

use anyhow::Context;
use phiwatch::api::{ListSuspicionsRequest, Suspicion};
use tokio::{task::JoinSet, time::sleep};

use super::defaults::{SECOND, default_monitor, multiplexed, relayed};
use crate::{
    load::{Load, print_tallies},
    options::Options,
    report::{Targets, Times, heading, row, table, time, whole},
    servers::{Monitor, Queries},
    watcher::{Alarm, Watcher},
};

const BETWEEN_DEATHS: Duration = Duration::from_millis(10);

/// The time given to a client's last beat to arrive, before its deadline is asked for.
const ARRIVAL_TIME: Duration = Duration::from_millis(250);

const METHOD: &str = "A stopped client's deadline is read from the monitor: the time of its last \
    beat, plus the time after it at which its next level comes. \"Made\" runs from there to the \
    stamp on that transition, and includes any excused time. \"Seen\" runs until it comes out of a \
    watch, and so includes the store's commit. When all stop at once, their last beats and so \
    their deadlines are spread over one interval. GetSuspicion is timed during the trickle.";

/// By client, its next level and when that is due.
type Deadlines = HashMap<String, (String, SystemTime)>;

/// How long after their deadlines some transitions were stamped, and came out of the watch.
struct Lateness {
    made: Times,
    seen: Times,
}

pub async fn run(options: &Options) -> anyhow::Result<()> {
    let monitor = default_monitor(options).await?;
    let plan = if options.relayed { relayed } else { multiplexed };
    let plan = plan(options, &monitor, options.clients(100_000));
    let duration = options.duration(20 * SECOND);
    let deaths = format!("One stops each {BETWEEN_DEATHS:?} for {duration:?}, and then all do.");
    heading("Lateness", format_args!("{plan}. {deaths} {METHOD}"));
    let mut watcher = Watcher::open(monitor.queries().await?).await?;
    let queries = monitor.queries().await?;
    let load = Load::start(plan)?;
    let joining = load.settle(options.warm_up()).await;

    let mut clients: Vec<usize> = (0..load.plan.clients).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut clients);
    let deaths = (duration.div_duration_f64(BETWEEN_DEATHS) as usize).min(clients.len() / 2);
    let (victims, others) = clients.split_at(deaths);
    let began = SystemTime::now();
    let (deadlines, gets) = trickle(&load, victims, &queries).await?;
    let few = lateness(&mut watcher, &deadlines, began).await?;
    let trickling = load.take_tally();

    let dead: HashSet<_> = victims.iter().map(|&client| load.plan.id(client)).collect();
    let alarms = watcher.alarms().await?;
    let false_alarms = alarms.iter().filter(|it| it.made < began || !dead.contains(&it.client));
    let began = SystemTime::now();
    for &client in others {
        load.stop_client(client);
    }
    sleep(ARRIVAL_TIME).await;
    let mut deadlines = all_deadlines(queries).await?;
    deadlines.retain(|client, _| !dead.contains(client));
    let all = lateness(&mut watcher, &deadlines, began).await?;

    table(&["", "Count", "p50 / p99 / max"], || {
        row!("A trickle, made", few.made.len(), few.made.spread());
        row!("A trickle, seen", few.seen.len(), few.seen.spread());
        row!("All at once, made", all.made.len(), all.made.spread());
        row!("All at once, seen", all.seen.len(), all.seen.spread());
        row!("GetSuspicion", gets.len(), gets.spread());
    });
    println!("The monitor excused {}.\n", time(monitor.metrics().await?.excused()?));
    let mut targets = Targets::default();
    targets.at_most("A trickle, seen, p99", few.seen.quantile(0.99), 0.010, time);
    targets.at_most("All at once, seen, the latest", all.seen.quantile(1.0), 1.0, time);
    targets.at_most("GetSuspicion, p99", gets.quantile(0.99), 0.005, time);
    targets.at_most("False transitions", false_alarms.count() as f64, 0.0, whole);
    targets.print();
    print_tallies(&[("Joining", joining), ("The trickle", trickling)])
}

/// Stops the `victims` one by one. Gives their deadlines, and the time that asking for each took.
async fn trickle(
    load: &Load,
    victims: &[usize],
    queries: &Queries,
) -> anyhow::Result<(Deadlines, Times)> {
    let mut ticks = tokio::time::interval(BETWEEN_DEATHS);
    let mut asking = JoinSet::new();
    for &victim in victims {
        ticks.tick().await;
        load.stop_client(victim);
        let queries = queries.clone();
        let id = load.plan.id(victim);
        asking.spawn(async move {
            sleep(ARRIVAL_TIME).await;
            let began = Instant::now();
            let answer = Monitor::ask(queries, id).await;
            (answer, began.elapsed())
        });
    }
    let mut deadlines = Deadlines::new();
    let mut times = Times::default();
    for (answer, time) in asking.join_all().await {
        add_deadline(answer?, &mut deadlines)?;
        times.record(time);
    }
    Ok((deadlines, times))
}

async fn all_deadlines(mut queries: Queries) -> anyhow::Result<Deadlines> {
    let mut request = ListSuspicionsRequest { page_size: 1000, ..Default::default() };
    let mut deadlines = Deadlines::new();
    loop {
        let page = queries.list_suspicions(request.clone()).await?.into_inner();
        for verdict in page.suspicions {
            add_deadline(verdict, &mut deadlines)?;
        }
        if page.next_page_token.is_empty() {
            return Ok(deadlines);
        }
        request.page_token = page.next_page_token;
    }
}

/// A client at the top level has no deadline left.
fn add_deadline(verdict: Suspicion, deadlines: &mut Deadlines) -> anyhow::Result<()> {
    let Some(rest) = verdict.time_to_next_level else { return Ok(()) };
    let last_beat = SystemTime::try_from(verdict.last_beat_time.context("no last beat")?)?;
    let elapsed = Duration::try_from(verdict.silence.context("no time since the last beat")?)?;
    let due = last_beat + elapsed + Duration::try_from(rest)?;
    deadlines.insert(verdict.client_id, (verdict.next_level, due));
    Ok(())
}

/// Waits for each deadline's transition after `since`, and gives how late they were made and seen.
async fn lateness(
    watcher: &mut Watcher,
    deadlines: &Deadlines,
    since: SystemTime,
) -> anyhow::Result<Lateness> {
    let due = |it: &Alarm| {
        let (level, due) = deadlines.get(&it.client)?;
        (*level == it.level && it.made >= since).then_some(*due)
    };
    watcher.wait_for(deadlines.len(), |it| due(it).is_some()).await?;
    let mut made = Times::default();
    let mut seen = Times::default();
    for alarm in watcher.alarms().await? {
        if let Some(due) = due(&alarm) {
            made.record(alarm.made.duration_since(due).unwrap_or_default());
            seen.record(alarm.seen.duration_since(due).unwrap_or_default());
        }
    }
    Ok(Lateness { made, seen })
}
