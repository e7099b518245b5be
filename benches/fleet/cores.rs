//! Who runs where: the load on the last core, and servers on the first ones.

use std::{fs, sync::LazyLock};

use nix::{
    sched::{CpuSet, sched_getaffinity, sched_setaffinity},
    unistd::Pid,
};

/// The cores that this process was started with.
static ALLOWED: LazyLock<Vec<usize>> = LazyLock::new(|| {
    let set = sched_getaffinity(Pid::this()).expect("a process may read its own affinity");
    (0..CpuSet::count()).filter(|&core| set.is_set(core) == Ok(true)).collect()
});

pub fn count() -> usize {
    ALLOWED.len()
}

/// Pins this thread, and all that it starts from now on.
pub fn take_the_last() -> nix::Result<()> {
    let mut set = CpuSet::new();
    set.set(ALLOWED[count() - 1])?;
    sched_setaffinity(Pid::this(), &set)
}

/// The first `cores` of them, as `taskset` takes them.
pub fn first(cores: usize) -> String {
    ALLOWED.iter().take(cores).map(usize::to_string).collect::<Vec<_>>().join(",")
}

pub fn describe() -> anyhow::Result<String> {
    let info = fs::read_to_string("/proc/cpuinfo")?;
    let load = fs::read_to_string("/proc/loadavg")?;
    let model = info.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    Ok(format!(
        "{} cores of {}, with a load average of {} at the start. Servers run on core {} and the \
         load on core {}, over loopback without TLS.",
        count(),
        model.map_or("an unnamed processor", |(_, name)| name),
        load.split(' ').next().unwrap_or_default(),
        first(1),
        ALLOWED[count() - 1],
    ))
}
