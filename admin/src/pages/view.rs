//! How several pages show a server and the state of the data.

use penncloud_common::model::{DataHealth, Duty, JobState, Mode, Progress, Safety, ServerState};

use crate::reports::Report;

/// The height of the drawing of a server's load.
const CHART_HEIGHT: u64 = 100;
/// A lower peak is not drawn at full height, so that an idle server looks idle.
const MIN_CHART_PEAK: u64 = 10;

/// The class and the icon of a banner.
pub fn safety_look(health: &DataHealth) -> (&'static str, &'static str) {
    match health.safety {
        Safety::Safe if health.copies == 1 => ("warning", "check"),
        Safety::Safe => ("good", "check"),
        Safety::Checking => ("accent", "refresh"),
        Safety::Degraded => ("warning", "warning"),
        Safety::Unreachable | Safety::Lost => ("error", "error"),
    }
}

pub fn percent(progress: &Progress) -> u64 {
    (progress.done_bytes * 100 / progress.total_bytes.max(1)).min(100)
}

pub fn job_tone(state: &JobState) -> &'static str {
    match state {
        JobState::Running => "accent",
        JobState::Waiting => "",
        JobState::Failing => "error",
    }
}

pub fn mode_tone(node: &ServerState) -> &'static str {
    if node.mode == Mode::ReadWrite { "" } else { "warning" }
}

pub fn duty_tone(node: &ServerState) -> &'static str {
    match node.duty {
        Duty::Serving => "",
        Duty::Filling | Duty::Drained => "accent",
        Duty::Draining => "warning",
    }
}

impl Report {
    /// The class and the word of its badge.
    pub(super) fn badge(&self) -> (&'static str, &'static str) {
        match (self.is_up(), self.stats.is_some()) {
            (false, _) => ("error", "Down"),
            (true, false) => ("warning", "No answer"),
            (true, true) => ("good", "Up"),
        }
    }

    pub(super) fn can_start(&self) -> bool {
        self.state.as_ref().is_some_and(|state| state.can_start)
    }

    pub(super) fn failing_jobs(&self) -> u64 {
        self.jobs().iter().filter(|job| job.state == JobState::Failing).count() as u64
    }

    pub(super) fn load_text(&self) -> String {
        match self.load() {
            0.0 => "Idle".to_owned(),
            load @ ..10.0 => format!("{load:.1} a second"),
            load => format!("{load:.0} a second"),
        }
    }

    /// The points of a line through its load in each second.
    pub(super) fn chart(&self) -> String {
        let load = self.stats.as_ref().map_or(&[][..], |stats| &stats.load);
        let peak = load.iter().copied().fold(MIN_CHART_PEAK, u64::max);
        let points = load
            .iter()
            .enumerate()
            .map(|(x, count)| format!("{x},{} ", CHART_HEIGHT - count * CHART_HEIGHT / peak));
        points.collect()
    }
}
