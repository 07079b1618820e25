//! A session's continuation points (Part 4, 7.9).

use std::any::Any;
use std::collections::BTreeMap;

use opcua_types::{ByteString, StatusCode};

/// What a point stands for is its service's own business.
pub struct Points {
    /// Oldest first, each with its weight.
    points: BTreeMap<u64, (usize, Box<dyn Any + Send>)>,
    weight: usize,
    most: usize,
    next: u64,
}

/// Separates the points of earlier requests from those of the one that took it.
#[derive(Clone, Copy)]
pub struct Mark(u64);

impl Points {
    pub fn new(most: usize) -> Self {
        // A random start keeps one session's points from meaning anything in another.
        Self { points: BTreeMap::new(), weight: 0, most, next: fastrand::u64(..u64::MAX / 2) }
    }

    pub fn mark(&self) -> Mark {
        Mark(self.next)
    }

    /// A point counts as `weight` usual ones. Those from before `mark` make room, oldest first.
    pub fn add(
        &mut self,
        point: impl Any + Send,
        weight: usize,
        mark: Mark,
    ) -> Result<ByteString, StatusCode> {
        while self.weight + weight > self.most {
            let oldest = self.points.first_entry().filter(|oldest| *oldest.key() < mark.0);
            self.weight -= oldest.ok_or(StatusCode::BadNoContinuationPoints)?.remove().0;
        }
        let id = self.next;
        self.points.insert(id, (weight, Box::new(point)));
        (self.next, self.weight) = (id + 1, self.weight + weight);
        Ok(ByteString::from(&id.to_le_bytes()))
    }

    /// A point can be used once.
    pub fn take<T: Any>(&mut self, id: &ByteString) -> Result<T, StatusCode> {
        let point = self.remove(id).and_then(|point| point.downcast().ok());
        point.map(|point| *point).ok_or(StatusCode::BadContinuationPointInvalid)
    }

    /// False if there is no such point.
    pub fn release(&mut self, id: &ByteString) -> bool {
        self.remove(id).is_some()
    }

    fn remove(&mut self, id: &ByteString) -> Option<Box<dyn Any + Send>> {
        let (weight, point) = self.points.remove(&u64::from_le_bytes(id.as_ref().try_into().ok()?))?;
        self.weight -= weight;
        Some(point)
    }

    pub fn clear(&mut self) {
        (self.points, self.weight) = (BTreeMap::new(), 0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn earlier_requests_points_give_way_and_the_same_requests_do_not() {
        let mut points = Points::new(3);
        let first = points.mark();
        let ids: Vec<_> = (0..4).map(|n| points.add(n, 1, first)).collect();
        assert_eq!(ids[3], Err(StatusCode::BadNoContinuationPoints));
        let heavy = points.add(9, 2, points.mark()).unwrap();
        let mut take = |id: &Result<ByteString, StatusCode>| points.take::<i32>(id.as_ref().unwrap()).ok();
        assert_eq!(
            [&ids[0], &ids[1], &ids[2], &ids[2], &Ok(heavy)].map(&mut take),
            [None, None, Some(2), None, Some(9)]
        );
    }
}
