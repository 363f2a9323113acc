//! A mirror against a model of the database, with commits, fetches and reads in any order.

use fastrand::Rng;

use super::*;

type Table = BTreeMap<KeyBytes, Bytes>;

struct Model {
    random: Rng,
    /// The row at each version.
    versions: Vec<Table>,
    log: Vec<Change>,
    mirror: SharedMirror,
}

impl Model {
    fn key(&mut self) -> KeyBytes {
        vec![self.random.u8(..40)]
    }

    fn commit(&mut self) -> Vec<(KeyBytes, Option<Bytes>)> {
        let (since, mut table) = (self.log.len() as u64, self.versions.last().unwrap().clone());
        let value = Bytes::from(since.to_string());
        let wrote: Cells =
            (0..3).map(|_| (self.key(), (self.random.u8(..3) > 0).then(|| value.clone()))).collect();
        let write = |(key, value): (&KeyBytes, &Option<Bytes>)| match value {
            Some(value) => (key.clone(), table.insert(key.clone(), value.clone())),
            None => (key.clone(), table.remove(key)),
        };
        self.log.push(Change { since, until: since + 1, before: wrote.iter().map(write).collect() });
        self.versions.push(table);
        wrote.into_iter().collect()
    }

    /// Whatever others may do while a statement is on its way.
    fn stir(&mut self) {
        for _ in 0..self.random.u8(..3) {
            match self.random.u8(..10) {
                0..4 => drop(self.commit()),
                4..7 => {
                    let wrote = self.commit();
                    self.mirror.lock().follow_own(self.log.last().unwrap(), wrote);
                }
                7..9 => drop(self.mirror.lock().follow(&self.log)),
                _ => self.mirror.lock().forget(),
            }
        }
    }

    fn fetch(&mut self, wanted: Wanted) {
        let then = self.mirror.lock().pin();
        self.stir();
        let table = self.versions.last().unwrap();
        let below = table.range(wanted.range.start.clone()..wanted.pivot.clone()).rev().take(wanted.below);
        let above = table.range(wanted.pivot.clone()..wanted.range.end.clone()).take(wanted.above);
        let cells = below.chain(above).map(|(key, value)| (key.clone(), value.clone())).collect();
        let window = Window::new(wanted, cells, &self.log[then.version as usize..]);
        self.stir();
        self.mirror.lock().install(&then, window);
    }

    fn check_get(&mut self, past: &Past) {
        let key = self.key();
        if self.mirror.lock().get(past, &key).is_none() {
            self.fetch(Wanted { range: all_keys(), pivot: key.clone(), below: 2, above: 2 });
        }
        let expected = self.versions[past.version as usize].get(&key).cloned();
        assert_eq!(self.mirror.lock().get(past, &key), Some(expected));
    }

    fn check_scan(&mut self, past: &Past, direction: Direction) {
        let (one, other, limit) = (self.key(), self.key(), self.random.usize(1..12));
        let mut range = one.clone().min(other.clone())..successor(&one.max(other));
        let mut expected: Vec<_> = self.versions[past.version as usize].clone().into_iter().collect();
        expected.retain(|(key, _)| range.contains(key));
        if direction == Direction::Descending {
            expected.reverse();
        }
        expected.truncate(limit);
        let mut found = Vec::new();
        for fetches in 0.. {
            self.mirror.lock().scan(past, &mut range, direction, limit, &mut found);
            if found.len() == limit || range.is_empty() {
                break;
            }
            assert!(fetches < 40, "each fetch must get the scan further");
            self.fetch(Wanted::along(range.clone(), direction, 2));
        }
        assert_eq!(found, expected);
    }
}

#[test]
fn every_view_reads_the_row_as_it_was_at_its_version() {
    for seed in 0..200 {
        println!("seed {seed}");
        let (random, mirror) = (Rng::with_seed(seed), SharedMirror::new(0));
        let mut model = Model { random, versions: vec![Table::new()], log: Vec::new(), mirror };
        let mut views: Vec<_> = (0..4).map(|_| model.mirror.lock().pin()).collect();
        for _ in 0..100 {
            model.stir();
            let view = &mut views[model.random.usize(..4)];
            match model.random.u8(..4) {
                0 => *view = model.mirror.lock().pin(),
                1 => model.check_get(view),
                2 => model.check_scan(view, Direction::Ascending),
                _ => model.check_scan(view, Direction::Descending),
            }
        }
    }
}
