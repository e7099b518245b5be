//! The same relayed clients, beating faster and faster.

use super::defaults::{SECOND, relayed};
use crate::{
    cores,
    load::{Load, Tally, print_tallies},
    options::Options,
    process::ResourceLimits,
    report::{Targets, heading, percent, ratio, row, table, time, whole},
    servers::{Monitor, Setup},
};

/// Each step offers this much more than the one before.
const GROWTH: f64 = 1.5;

/// A step is over the ceiling if less than this share of it is taken.
const HELD: f64 = 0.9;

pub async fn run(options: &Options) -> anyhow::Result<()> {
    let mut steps = Vec::new();
    let mut ceilings = Vec::new();
    for cores in 1..=cores::count().min(2) {
        let climbed = climb(options, cores).await?;
        ceilings.push(climbed.iter().map(|(_, tally)| tally.rate()).fold(0.0, f64::max));
        let name = |offered| format!("{offered:.0} a second, on {cores}");
        steps.extend(climbed.into_iter().map(|(offered, tally)| (name(offered), tally)));
    }
    table(&["Offered, and cores", "Taken a second", "CPU a beat", "Busy"], || {
        for (name, step) in &steps {
            row!(name, whole(step.rate()), time(step.cpu_a_beat()), percent(step.busy()));
        }
    });
    if let [one, two] = ceilings[..] {
        println!("At their most, two cores took {} what one did.\n", ratio(two / one));
    }
    let mut targets = Targets::default();
    targets.at_most("Time a beat at one core's ceiling", ceilings[0].recip(), 1e-6, time);
    targets.print();
    print_tallies(&steps)
}

/// Gives each step's offered rate and tally, up to the second in a row that the server does not
/// hold. One alone may be a hiccup.
async fn climb(options: &Options, cores: usize) -> anyhow::Result<Vec<(f64, Tally)>> {
    let setup = Setup { resources: ResourceLimits { cores, memory: None }, ..Setup::default() };
    let monitor = Monitor::start(&options.binary, &setup).await?;
    let plan = relayed(options, &monitor, options.clients(1_000_000));
    let mut interval = plan.interval;
    let duration = options.duration(10 * SECOND);
    if cores == 1 {
        let method = "until the server falls behind. The last steps are meant to miss beats. \
            With two cores, the second is shared with the load.";
        heading("The ceiling", format_args!("{plan}, then faster every {duration:?} {method}"));
    }
    let load = Load::start(plan)?;
    let joining = load.settle(options.warm_up()).await;
    anyhow::ensure!(joining.broken + joining.refused == 0, "some clients could not join");

    let mut steps = Vec::new();
    let mut was_over = false;
    for _ in 0..if options.smoke { 2 } else { 20 } {
        let offered = load.plan.clients as f64 / interval.as_secs_f64();
        let tally = load.sample(&monitor.process, duration).await?;
        let is_over = tally.rate() < HELD * offered;
        steps.push((offered, tally));
        if is_over && was_over {
            break;
        }
        was_over = is_over;
        interval = interval.div_f64(GROWTH);
        load.set_interval(interval);
    }
    Ok(steps)
}
