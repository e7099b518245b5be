//! `phiwatch status`

use std::io::{self, Write};

use anyhow::Context;
use serde_json::json;

use super::{
    args::{OutputArgs, ViewArgs},
    format, json,
    remote::{RemoteArgs, note_if_degraded},
    table::{Colour, Table},
};
use crate::api::{
    GetSuspicionRequest, GetSuspicionResponse, ListSuspicionsRequest, ObserverView, Suspicion,
};

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// Show this client in detail
    id: Option<String>,
    #[command(flatten)]
    view: ViewArgs,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    remote: RemoteArgs,
}

pub(super) async fn run(args: Args) -> anyhow::Result<()> {
    let remote = args.remote.connect().await?;
    let labels = args.view.labels();
    let thresholds = args.view.threshold;
    if let Some(client_id) = args.id {
        let request = GetSuspicionRequest { client_id, thresholds, include_views: true };
        let answer = remote.answer(remote.suspicions().get_suspicion(request)).await?;
        return show_one(answer, args.output);
    }

    let request = ListSuspicionsRequest { labels, thresholds, ..Default::default() };
    let mut all = remote.list(request).await?;
    most_suspect_first(&mut all);
    if args.output.json {
        json::print(&all.iter().map(json::suspicion).collect())?;
    } else if all.is_empty() {
        writeln!(io::stdout(), "No clients to show. `phiwatch beat NAME` starts one.")?;
    } else {
        write!(io::stdout(), "{}", overview(&all))?;
    }
    Ok(())
}

fn show_one(answer: GetSuspicionResponse, output: OutputArgs) -> anyhow::Result<()> {
    note_if_degraded(answer.in_doubt, answer.partial)?;
    if answer.silenced {
        writeln!(io::stderr(), "note: a silence is holding this client's actions")?;
    }
    let suspicion = answer.suspicion.context("the monitor's answer was empty")?;
    if output.json {
        let view = |view: &ObserverView| {
            let suspicion = view.suspicion.as_ref().map(json::suspicion);
            json!({ "member": view.member, "answered": view.answered, "suspicion": suspicion })
        };
        let mut fields = json::suspicion(&suspicion);
        fields["views"] = answer.views.iter().map(view).collect();
        return Ok(json::print(&fields)?);
    }
    write!(io::stdout(), "{}", detail(&suspicion))?;
    if !answer.views.is_empty() {
        write!(io::stdout(), "\n{}", views(&answer.views))?;
    }
    Ok(())
}

fn views(views: &[ObserverView]) -> Table {
    let mut table = Table::new(&["OBSERVER", "LEVEL", "PHI", "SILENCE"], &[2, 3]);
    for ObserverView { member, suspicion, answered } in views {
        match suspicion {
            Some(one) => table.row(&[
                member,
                &one.level,
                &format::phi(one.phi),
                &format::api_duration(one.silence),
            ]),
            None if *answered => table.row(&[member.as_str(), "(unknown there)"]),
            None => table.row(&[member.as_str(), "(no answer)"]),
        }
    }
    table
}

pub(super) fn most_suspect_first(all: &mut [Suspicion]) {
    all.sort_by(|a, b| b.severity.cmp(&a.severity).then(b.phi.total_cmp(&a.phi)));
}

pub(super) fn overview(all: &[Suspicion]) -> Table {
    let header = ["CLIENT", "LEVEL", "PHI", "SILENCE", "EVERY", "LOSS", "NEXT", "LABELS"];
    let has_failure = all.iter().any(|suspicion| !suspicion.failure.is_empty());
    let header = [&header[..], &[if has_failure { "FAILURE" } else { "" }]].concat();
    let mut table = Table::new(&header, &[2, 3, 4, 5]);
    for suspicion in all {
        let cells = [
            suspicion.client_id.clone(),
            suspicion.level.clone(),
            format::phi(suspicion.phi),
            format::api_duration(suspicion.silence),
            format::api_duration(suspicion.expected_interval),
            format::percent(suspicion.loss),
            next(suspicion),
            format::labels(&suspicion.labels),
            suspicion.failure.clone(),
        ];
        let colour = match suspicion.severity {
            0 => None,
            1 => Some(Colour::Yellow),
            _ => Some(Colour::Red),
        };
        table.coloured_row(&cells, colour);
    }
    table
}

fn detail(suspicion: &Suspicion) -> Table {
    let or_dash = |text: String| if text.is_empty() { "-".to_owned() } else { text };
    let stream = if suspicion.connected { "open" } else { "closed" };
    let rhythm = format!(
        "every {}, give or take {}, from {} samples",
        format::api_duration(suspicion.expected_interval),
        format::api_duration(suspicion.deviation),
        suspicion.samples
    );
    let facts = [
        ("Client", suspicion.client_id.clone()),
        ("Level", suspicion.level.clone()),
        ("Failure", suspicion.failure.clone()),
        ("Next level", next(suspicion)),
        ("Tolerance", tolerance(suspicion)),
        ("Phi", format::phi(suspicion.phi)),
        ("Weight", format!("{:.2}", suspicion.weight)),
        ("Confidence", format!("{:.2}", suspicion.confidence)),
        ("Silence", format::api_duration(suspicion.silence)),
        ("Excused", format::api_duration(suspicion.excused_silence)),
        ("Last beat", format::time(suspicion.last_beat_time).unwrap_or_default()),
        ("Rhythm", rhythm),
        ("Punctual", if suspicion.punctual { "yes" } else { "no" }.to_owned()),
        ("Loss", format::percent(suspicion.loss)),
        ("Stream", format!("{stream}, from {}", or_dash(suspicion.peer_address.clone()))),
        ("Pid", if suspicion.pid == 0 { String::new() } else { suspicion.pid.to_string() }),
        ("Instance", suspicion.instance_id.clone()),
        ("Restarts", suspicion.restarts.to_string()),
        ("Flaps", suspicion.flaps.to_string()),
        ("Policy", suspicion.policy.clone()),
        ("Labels", format::labels(&suspicion.labels)),
    ];
    let mut table = Table::default();
    for (name, value) in facts {
        table.row(&[name, &or_dash(value)]);
    }
    table
}

fn tolerance(suspicion: &Suspicion) -> String {
    let learnt =
        suspicion.learnt_tolerance.filter(|&learnt| learnt != prost_types::Duration::default());
    let describe = |_| {
        format!("that level comes {} later, as learnt from its link", format::api_duration(learnt))
    };
    learnt.map(describe).unwrap_or_default()
}

fn next(suspicion: &Suspicion) -> String {
    match suspicion.time_to_next_level {
        None => "-".to_owned(),
        wait => format!("{} in {}", suspicion.next_level, format::api_duration(wait)),
    }
}
