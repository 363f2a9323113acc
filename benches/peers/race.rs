//! Gives servers the same work in turns, and compares each with the peer round by round.

use std::time::{Duration, Instant};

use crate::servers::{Name, Server};

pub struct Race<'a> {
    pub names: &'a [Name],
    pub rounds: usize,
}

/// What one turn measured.
#[derive(Clone, Copy)]
pub struct Sample {
    pub value: f64,
    /// Of single requests: the median and the 99th percentile.
    pub latency: Option<[Duration; 2]>,
}

impl Sample {
    /// Its value is the median, in milliseconds.
    pub fn of_times(times: Vec<Duration>) -> Self {
        let latency = latency(times);
        Self { value: latency[0].as_secs_f64() * 1000.0, latency: Some(latency) }
    }
}

pub fn latency(mut times: Vec<Duration>) -> [Duration; 2] {
    times.sort();
    [times[times.len() / 2], times[times.len() * 99 / 100]]
}

pub async fn timed<T>(work: impl Future<Output = T>) -> (T, Duration) {
    let started = Instant::now();
    (work.await, started.elapsed())
}

/// The least, the median and the greatest.
pub fn spread(values: impl IntoIterator<Item = f64>) -> [f64; 3] {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    [values[0], values[values.len() / 2], values[values.len() - 1]]
}

impl Race<'_> {
    /// Those of the chosen servers that are PennCloud or among `peers`.
    pub async fn start(&self, peers: &[Name]) -> Vec<Server> {
        let mut servers = Vec::new();
        for &name in self.names.iter().filter(|name| name.is_ours() || peers.contains(name)) {
            servers.push(Server::start(name).await);
        }
        servers
    }

    /// The ratios are to the first server that is not ours.
    pub async fn run(&self, work: &str, servers: &[Server], turn: impl AsyncFn(&Server, usize) -> Sample) {
        let mut samples = vec![Vec::new(); servers.len()];
        for round in 0..self.rounds {
            for place in (0..servers.len()).map(|place| (place + round) % servers.len()) {
                // Or the next server would pay for what the last has left unwritten.
                rustix::fs::sync();
                samples[place].push(turn(&servers[place], round).await);
            }
        }
        println!("\n{work}");
        let peer = servers.iter().position(|server| !server.name.is_ours());
        for (server, own) in servers.iter().zip(&samples) {
            let [least, value, greatest] = spread(own.iter().map(|sample| sample.value));
            print!("  {:<10} {value:>9.1} ({least:.1} to {greatest:.1})", format!("{:?}", server.name));
            if let Some(peer) = peer.filter(|&peer| servers[peer].name != server.name) {
                let [least, ratio, greatest] =
                    spread(own.iter().zip(&samples[peer]).map(|(own, peer)| own.value / peer.value));
                print!("; {ratio:.3} of {:?} ({least:.3} to {greatest:.3})", servers[peer].name);
            }
            let latencies: Vec<_> = own.iter().filter_map(|sample| sample.latency).collect();
            if !latencies.is_empty() {
                let [median, slow] =
                    [0, 1].map(|which| latency(latencies.iter().map(|both| both[which]).collect())[0]);
                print!("; median {median:.1?}, 99th percentile {slow:.1?}");
            }
            println!();
        }
    }
}
