//! Times and states as the command line and the pages both word them.

use std::time::Duration;

use penncloud_common::model::Duty;
use penncloud_common::time::Time;

/// As in "40 s" and "3 days".
fn roughly(milliseconds: i64) -> String {
    match milliseconds / 1000 {
        seconds @ ..120 => format!("{seconds} s"),
        seconds @ ..7_200 => format!("{} min", seconds / 60),
        seconds @ ..172_800 => format!("{} h", seconds / 3600),
        seconds => format!("{} days", seconds / 86_400),
    }
}

pub fn ago(time: &Time) -> String {
    match Time::now().0 - time.0 {
        ..2000 => "just now".to_owned(),
        past => format!("{} ago", roughly(past)),
    }
}

pub fn until(time: &Time) -> String {
    match time.0 - Time::now().0 {
        ..2000 => "in a moment".to_owned(),
        ahead => format!("in {}", roughly(ahead)),
    }
}

pub fn latency(time: Duration) -> String {
    match time.as_secs_f64() * 1000.0 {
        milliseconds @ ..10.0 => format!("{milliseconds:.1} ms"),
        milliseconds @ ..1000.0 => format!("{milliseconds:.0} ms"),
        milliseconds => format!("{:.1} s", milliseconds / 1000.0),
    }
}

pub fn duty(duty: &Duty) -> &'static str {
    match duty {
        Duty::Serving => "serving",
        Duty::Filling => "filling",
        Duty::Draining => "draining",
        Duty::Drained => "drained",
    }
}
