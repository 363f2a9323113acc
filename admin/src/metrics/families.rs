//! Gathers samples in any order, and writes each metric's together.

use std::collections::BTreeMap;
use std::fmt;

use penncloud_common::model::{LATENCY_BOUNDS, OperationCounts};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, MetricEncoder, NoLabelSet, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;

const MICROSECONDS: f64 = 1e6;

type Labels<'a> = &'a [(&'a str, &'a str)];

#[derive(Debug, Default)]
pub struct Families(BTreeMap<&'static str, Family>);

#[derive(Debug)]
struct Family {
    help: &'static str,
    kind: MetricType,
    samples: Vec<(Vec<(String, String)>, Sample)>,
}

#[derive(Debug)]
enum Sample {
    Counter(u64),
    Gauge(f64),
    Latencies(Box<OperationCounts>),
}

impl Families {
    pub fn counter(&mut self, name: &'static str, help: &'static str, labels: Labels, count: u64) {
        self.add(name, help, labels, Sample::Counter(count));
    }

    pub fn gauge(&mut self, name: &'static str, help: &'static str, labels: Labels, value: f64) {
        self.add(name, help, labels, Sample::Gauge(value));
    }

    pub fn flag(&mut self, name: &'static str, help: &'static str, labels: Labels, is_so: bool) {
        self.gauge(name, help, labels, is_so.into());
    }

    pub fn latencies(
        &mut self,
        name: &'static str,
        help: &'static str,
        labels: Labels,
        counts: &OperationCounts,
    ) {
        self.add(name, help, labels, Sample::Latencies(Box::new(*counts)));
    }

    fn add(&mut self, name: &'static str, help: &'static str, labels: Labels, sample: Sample) {
        let kind = match sample {
            Sample::Counter(_) => MetricType::Counter,
            Sample::Gauge(_) => MetricType::Gauge,
            Sample::Latencies(_) => MetricType::Histogram,
        };
        let labels = labels.iter().map(|&(key, value)| (key.to_owned(), value.to_owned())).collect();
        self.0
            .entry(name)
            .or_insert(Family { help, kind, samples: Vec::new() })
            .samples
            .push((labels, sample));
    }

    pub fn into_text(self) -> String {
        let (mut registry, mut out) = (Registry::with_prefix("penncloud"), String::new());
        registry.register_collector(Box::new(self));
        text::encode(&mut out, &registry).expect("writing to a string cannot fail");
        out
    }
}

impl Collector for Families {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        for (name, Family { help, kind, samples }) in &self.0 {
            let mut family = encoder.encode_descriptor(name, help, None, *kind)?;
            for (labels, sample) in samples {
                if labels.is_empty() {
                    sample.encode(&mut family)?;
                } else {
                    sample.encode(&mut family.encode_family(labels)?)?;
                }
            }
        }
        Ok(())
    }
}

impl Sample {
    fn encode(&self, encoder: &mut MetricEncoder) -> fmt::Result {
        match self {
            Self::Counter(count) => encoder.encode_counter::<NoLabelSet, _, f64>(count, None),
            Self::Gauge(value) => encoder.encode_gauge(value),
            Self::Latencies(counts) => {
                let bounds = LATENCY_BOUNDS.iter().map(|&bound| bound as f64 / MICROSECONDS);
                let slower = (f64::INFINITY, counts.tried() - counts.latencies.iter().sum::<u64>());
                let buckets: Vec<_> = bounds.zip(counts.latencies).chain([slower]).collect();
                let sum = counts.microseconds as f64 / MICROSECONDS;
                encoder.encode_histogram::<NoLabelSet>(sum, counts.tried(), &buckets, None)
            }
        }
    }
}
