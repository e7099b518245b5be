//! With `PHIWATCH_TRACE=N`, adds to the history what each monitor knows of the client `cN`.

use std::sync::LazyLock;

use super::state::World;
use crate::simulation::process::client_id;

static TRACED: LazyLock<Option<usize>> =
    LazyLock::new(|| std::env::var("PHIWATCH_TRACE").ok()?.parse().ok());

impl World {
    /// Notes what has changed since the last call. It does not alter the course of the history.
    pub(super) fn trace(&mut self) {
        let Some(id) = TRACED.map(client_id) else { return };
        for host in self.awake().collect::<Vec<_>>() {
            let monitor = self.hosts[host].monitor();
            let fleet = &monitor.fleet;
            let known = fleet.update(&id, |table| {
                table.get(&id).map(|client| (client.is_led_here(), client.save(fleet.now())))
            });
            let role = monitor.node().map(|node| node.view()).map(|view| {
                let observes = view.observes(&id);
                (view.is_leading(), view.is_isolated(), observes)
            });
            let mut state = format!("(leading, isolated, observes) = {role:?}");
            let mut times = String::new();
            if let Some((is_led, saved)) = known {
                let lead = if is_led { "led" } else { "followed" };
                // It is rounded, so that a count that stands still does not fill the trace.
                let excused = saved.age.saturating_sub(saved.silence).as_secs() / 3 * 3;
                state += &format!(
                    ", {lead} at {} (announced {:?}, serial {}, beat again {}, grace {}, excused over {excused} s)",
                    saved.level,
                    saved.announced,
                    saved.serial % 1_000_000_000,
                    saved.has_beaten_again,
                    saved.grace.is_some(),
                );
                state += &format!(", {:?}, {:?}", saved.clues, saved.crash_loop);
                times = format!(
                    ", {:?} of {:?} counted, {:?} left",
                    saved.silence, saved.age, saved.grace
                );
            }
            if self.hosts[host].traced != state {
                self.note(format!("    m{host}: {state}{times}"));
                self.hosts[host].traced = state;
            }
        }
    }
}
