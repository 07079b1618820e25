//! Draws a plot as SVG. One column of the plot is one unit wide.

use std::ops::RangeInclusive;

use jiff::tz::TimeZone;
use jiff::{Span, ToSpan};
use maud::{Markup, html};

use super::plot::{COLUMNS, Column, Plot, column};
use super::view::View;
use crate::model::UtcTime;

const HEIGHT: f64 = 320.0;
const MOST_TIME_MARKS: usize = 10;

/// A value axis that begins and ends on round numbers.
struct Scale {
    low: f64,
    step: f64,
    steps: u8,
}

impl Scale {
    fn around((low, high): (f64, f64)) -> Self {
        let least = low.abs().max(high.abs()) * 1e-9;
        let room = if high - low > least { 0.0 } else { (low.abs() / 100.0).max(1.0) };
        let (low, high) = (low - room, high + room);
        let rough = (high - low) / 6.0;
        let power = 10_f64.powf(rough.log10().floor());
        let step = [1.0, 2.0, 5.0].into_iter().find(|factor| factor * power >= rough).unwrap_or(10.0) * power;
        let low = (low / step).floor() * step;
        Self { low, step, steps: (((high - low) / step).ceil() as u8).max(1) }
    }

    fn y(&self, value: f64) -> String {
        format!("{:.1}", HEIGHT * (1.0 - (value - self.low) / (self.step * f64::from(self.steps))))
    }

    fn marks(&self) -> impl Iterator<Item = (f64, String)> {
        let decimals = (-self.step.log10().floor()) as usize;
        (0..=self.steps).map(move |index| {
            let value = ((self.low / self.step).round() + f64::from(index)) * self.step + 0.0;
            (
                value,
                if value.abs() < 1e11 && decimals < 10 {
                    format!("{value:.decimals$}")
                } else {
                    format!("{value:.4e}")
                },
            )
        })
    }
}

/// Round local times, at the shortest spacing that leaves room for their labels.
fn time_marks(view: &View, period: &RangeInclusive<UtcTime>, zone: &TimeZone) -> Vec<(u16, String)> {
    let start = zone.to_datetime(period.start().timestamp());
    let (day, month) = (view.say("%b %-d", "%d.%m"), view.say("%b %Y", "%m.%Y"));
    let (hour, midnight) = (start.date().at(start.hour(), 0, 0, 0), start.start_of_day());
    let spacings = ([1, 2, 5, 10, 30].map(|n: i32| (hour, n.minutes(), "%H:%M")).into_iter())
        .chain([1, 3, 6, 12].map(|n: i32| (midnight, n.hours(), "%H:%M")))
        .chain([1, 2, 4, 7, 14].map(|n: i32| (midnight, n.days(), day)))
        .chain([1, 2, 3, 6, 12, 24, 60].map(|n: i32| (midnight.first_of_year(), n.months(), month)));
    let marks = |(origin, step, form): (jiff::civil::DateTime, Span, &str)| -> Vec<_> {
        let times = origin
            .series(step)
            .filter_map(|civil| Some((civil, UtcTime::from(zone.to_timestamp(civil).ok()?))));
        let inside =
            times.skip_while(|(_, time)| time < period.start()).take_while(|(_, time)| time <= period.end());
        inside
            .take(MOST_TIME_MARKS + 1)
            .map(|(civil, time)| {
                let form = if form == "%H:%M" && civil == civil.start_of_day() { day } else { form };
                (column(period, time), civil.strftime(form).to_string())
            })
            .collect()
    };
    spacings.map(marks).find(|marks| marks.len() <= MOST_TIME_MARKS).unwrap_or_default()
}

fn points(run: &[Column], scale: &Scale) -> String {
    let of_column = |column: &Column| {
        let mut values = vec![column.first, column.low, column.high, column.last];
        values.dedup();
        values.into_iter().map(|value| format!("{},{} ", column.x, scale.y(value))).collect::<String>()
    };
    run.iter().map(of_column).collect()
}

pub fn draw(
    view: &View,
    plot: &Plot,
    period: &RangeInclusive<UtcTime>,
    zone: &TimeZone,
    title: &str,
) -> Markup {
    let scale = Scale::around(plot.extremes().unwrap_or((0.0, 1.0)));
    html! {
        svg.chart viewBox={ "-90 -16 " (COLUMNS + 125) " " (HEIGHT + 56.0) } role="img" aria-label=(title) {
            @for (value, label) in scale.marks() {
                line x1="0" x2=(COLUMNS) y1=(scale.y(value)) y2=(scale.y(value)) {}
                text x="-10" y=(scale.y(value)) dy="4" text-anchor="end" { (view.number(label)) }
            }
            @for (x, label) in time_marks(view, period, zone) {
                line x1=(x) x2=(x) y1="0" y2=(HEIGHT) {}
                text x=(x) y=(HEIGHT + 30.0) text-anchor="middle" { (label) }
            }
            @for (class, columns) in [("warning", &plot.uncertain), ("offline", &plot.bad)] {
                path class=(class) d={ @for x in columns { "M" (x) " " (HEIGHT + 4.0) "v8" } } {}
            }
            @for run in &plot.runs { polyline points=(points(run, &scale)) {} }
            @for (x, (low, high)) in &plot.dots {
                circle cx=(x) cy=(scale.y(*low)) r="2" {}
                @if high > low { circle cx=(x) cy=(scale.y(*high)) r="2" {} }
            }
        }
    }
}
