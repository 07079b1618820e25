//! The aggregates that we offer, and the rules that they have in common.

use super::tally::{Extreme, Tally};
use super::timeline::{Interval, Timeline};
use super::weighted::{Durations, Integral};
use super::{Derived, Origin, good_unless};
use crate::history::ReadError;
use crate::model::{Severity, ValueKind};

/// Named as in the standard.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Aggregate {
    Interpolative,
    Average,
    TimeAverage,
    Total,
    Minimum,
    Maximum,
    MinimumActualTime,
    MaximumActualTime,
    Range,
    Count,
    Start,
    End,
    Delta,
    StartBound,
    EndBound,
    DeltaBounds,
    DurationGood,
    DurationBad,
    PercentGood,
    PercentBad,
    WorstQuality,
}

impl Aggregate {
    pub const ALL: [Self; 21] = [
        Self::Interpolative,
        Self::Average,
        Self::TimeAverage,
        Self::Total,
        Self::Minimum,
        Self::Maximum,
        Self::MinimumActualTime,
        Self::MaximumActualTime,
        Self::Range,
        Self::Count,
        Self::Start,
        Self::End,
        Self::Delta,
        Self::StartBound,
        Self::EndBound,
        Self::DeltaBounds,
        Self::DurationGood,
        Self::DurationBad,
        Self::PercentGood,
        Self::PercentBad,
        Self::WorstQuality,
    ];

    /// Those that compare values or do sums on them take only numbers (5.4.2.3).
    pub fn applies_to(self, kind: ValueKind) -> bool {
        use Aggregate::*;
        let picks = matches!(self, Interpolative | Start | End | StartBound | EndBound);
        let judges =
            matches!(self, Count | DurationGood | DurationBad | PercentGood | PercentBad | WorstQuality);
        picks || judges || !matches!(kind, ValueKind::Boolean | ValueKind::Text | ValueKind::Time)
    }

    /// `short` says that the end of the read has cut the interval short.
    pub(super) fn over(
        self,
        timeline: &mut Timeline<'_>,
        interval: Interval,
        short: bool,
    ) -> Result<Derived, ReadError> {
        if self == Self::Interpolative {
            // It alone concerns an instant, and goes on beyond the end of history.
            return self.calculate(timeline, interval);
        }
        let inside = interval.inside();
        if !timeline.lasts_until(*inside.start())? || !timeline.begins_by(*inside.end())? {
            return Ok(Derived::no_data(interval.start()));
        }
        let whole = !short && timeline.begins_by(interval.early)? && timeline.lasts_until(interval.late)?;
        // Average never has the Partial bit (5.4.3.5).
        Ok(Derived { partial: !whole && self != Self::Average, ..self.calculate(timeline, interval)? })
    }

    fn calculate(self, timeline: &mut Timeline<'_>, interval: Interval) -> Result<Derived, ReadError> {
        let (time, stepped) = (interval.start(), timeline.recording.stepped);
        let result = match self {
            Self::Interpolative => Some(timeline.interpolated(time, stepped)?.stamped(time)),
            Self::StartBound => Some(timeline.simple(time)?.stamped(time)),
            Self::EndBound => {
                Some(Derived::new(time, &timeline.simple(interval.end())?.reading, Origin::Calculated))
            }
            Self::DeltaBounds => {
                // Later less earlier in either direction, as going back changes no calculation (5.4.2.2).
                let (early, late) = (timeline.simple(interval.early)?, timeline.simple(interval.late)?);
                let state = good_unless(!early.is_good() || !late.is_good());
                early
                    .number
                    .zip(late.number)
                    .map(|(early, late)| Derived::calculated(time, late - early, state))
            }
            // On a sloped line even for stepped data (5.4.3.6).
            Self::TimeAverage => {
                Integral::of(timeline, interval, false)?.map(|integral| integral.average(time))
            }
            // In steps for stepped data, as in the standard's examples: that is the true integral.
            Self::Total => Integral::of(timeline, interval, stepped)?.map(|integral| integral.total(time)),
            Self::DurationGood => {
                Durations::of(timeline, interval)?.map(|all| all.millis(Severity::Good, time))
            }
            Self::DurationBad => {
                Durations::of(timeline, interval)?.map(|all| all.millis(Severity::Bad, time))
            }
            Self::PercentGood => {
                Durations::of(timeline, interval)?.map(|all| all.percent(Severity::Good, time))
            }
            Self::PercentBad => {
                Durations::of(timeline, interval)?.map(|all| all.percent(Severity::Bad, time))
            }
            Self::Average => Tally::of(timeline, interval)?.average(),
            Self::Minimum => Tally::of(timeline, interval)?.extreme(Extreme::Least),
            Self::Maximum => Tally::of(timeline, interval)?.extreme(Extreme::Greatest),
            Self::MinimumActualTime => Tally::of(timeline, interval)?.extreme_in_place(Extreme::Least),
            Self::MaximumActualTime => Tally::of(timeline, interval)?.extreme_in_place(Extreme::Greatest),
            Self::Range => Tally::of(timeline, interval)?.range(),
            Self::Count => Some(Tally::of(timeline, interval)?.count()),
            Self::Start => Tally::of(timeline, interval)?.first(),
            Self::End => Tally::of(timeline, interval)?.last(),
            Self::Delta => Tally::of(timeline, interval)?.delta(),
            Self::WorstQuality => Tally::of(timeline, interval)?.worst_quality(),
        };
        Ok(result.unwrap_or_else(|| Derived::no_data(time)))
    }
}
