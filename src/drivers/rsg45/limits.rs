//! Reads and changes the recorder's limits, through the one command register that they share.

use super::text;
use crate::drivers::{Outcome, Result, bad_argument, confirm, maybe_written};
use crate::line::{LineError, Registers, Request, Turn};
use crate::model::{Argument, Failure, FailureKind, Method, Reply, Role, Text, Value, ValueKind};

const REGISTER: u16 = 3216;
const COUNT: u8 = 60;

/// Function codes, each with the byte that follows it.
const INITIALISE: [u8; 2] = [1, 0x2A];
const ACCEPT: [u8; 2] = [2, 0x2A];
const CHANGE: u8 = 3;
const READ_FROM: u8 = 4;
const STOP_READING: [u8; 2] = [4, 255];
const REASON: [u8; 2] = [5, 1];

pub fn methods() -> [Method; 2] {
    use ValueKind::{Double, UInt32};
    let outputs = [
        Argument::new("Numbers", UInt32, "The active limits' numbers", "Номера активных предельных значений"),
        Argument::new(
            "Kinds",
            ValueKind::Text,
            "Upper, Lower, Gradient, InBand, OutOfBand, ...",
            "Тип: Upper, Lower, Gradient, InBand, OutOfBand, ...",
        ),
        Argument::new(
            "Values",
            Double,
            "The limit; a band's lower end",
            "Предельное значение; нижняя граница полосы",
        ),
        Argument::new("Spans", UInt32, "A gradient's time span, in seconds", "Интервал градиента, с"),
        Argument::new("Delays", UInt32, "The delay, in seconds", "Задержка, с"),
        Argument::new("SecondValues", Double, "A band's upper end", "Верхняя граница полосы"),
    ];
    let description = Text::new(
        "List the active limits, one in each place of the lists",
        "Прочитать активные предельные значения",
    );
    let read = Method {
        outputs: outputs.map(Argument::list).into(),
        ..Method::new("ReadLimits", Role::Viewer, description, Vec::new())
    };
    let inputs = vec![
        Argument::new("Number", UInt32, "The limit, from 1 to 60", "Номер предельного значения, от 1 до 60"),
        Argument::new(
            "Value",
            Double,
            "The new limit; a band's lower end",
            "Новое значение; нижняя граница полосы",
        ),
        Argument::new(
            "Span",
            ValueKind::Text,
            "A gradient's span, 0 to 60 s; empty keeps it",
            "Интервал градиента, 0–60 с; пусто — не менять",
        ),
        Argument::new(
            "Delay",
            ValueKind::Text,
            "The delay, 0 to 99999 s; empty keeps it",
            "Задержка, 0–99999 с; пусто — не менять",
        ),
        Argument::new(
            "SecondValue",
            ValueKind::Text,
            "A band's upper end; empty keeps it",
            "Верхняя граница полосы; пусто — не менять",
        ),
        Argument::new(
            "Reason",
            ValueKind::Text,
            "For the recorder's log: up to 30 ASCII characters",
            "Причина для журнала: до 30 символов ASCII",
        ),
    ];
    [
        read,
        Method::new(
            "SetLimit",
            Role::Engineer,
            Text::new("Change one limit", "Изменить предельное значение"),
            inputs,
        ),
    ]
}

#[derive(Debug, PartialEq)]
struct Limit {
    number: u8,
    kind: u8,
    value: f32,
    span: u16,
    delay: u32,
    second_value: f32,
}

/// None for the zeros, or the error status, that stand in for a limit that is not there.
fn decode(bytes: &[u8]) -> Option<Limit> {
    let long = |at: usize| bytes.get(at..)?.first_chunk().copied().map(u32::from_be_bytes);
    let limit = Limit {
        number: *bytes.first()?,
        kind: *bytes.get(1)?,
        value: f32::from_bits(long(2)?),
        span: (long(6)? >> 16) as u16,
        delay: long(8)?,
        second_value: f32::from_bits(long(12)?),
    };
    (1..=COUNT).contains(&limit.number).then_some(limit)
}

fn kind_name(kind: u8) -> String {
    match kind {
        0 => "Off".into(),
        1 => "Upper".into(),
        2 => "Lower".into(),
        3..=6 => format!("Analysis{}", kind - 2),
        7 => "Gradient".into(),
        8..=11 => format!("Frequency{}", kind - 7),
        12..=15 => format!("Duration{}", kind - 11),
        16 => "InBand".into(),
        17 => "OutOfBand".into(),
        other => format!("Kind{other}"),
    }
}

/// Up to `most` active limits from number `first`. Each read moves the recorder on to the next.
async fn read(turn: &mut Turn<'_>, first: u8, most: usize) -> Result<Vec<Limit>> {
    turn.write(&Request::write_one(REGISTER, [READ_FROM, first])).await?;
    let mut limits: Vec<Limit> = Vec::new();
    let walked = async {
        while limits.len() < most {
            match decode(&turn.ask_once(&Request::read(Registers::Holding, REGISTER, 8)).await?) {
                Some(limit) if limits.last().is_none_or(|last| last.number < limit.number) => {
                    limits.push(limit)
                }
                _ => break,
            }
        }
        Ok(())
    };
    let walked: Result<()> = walked.await;
    // If this is lost too, the next function of any kind ends the reading.
    let _ = turn.write(&Request::write_one(REGISTER, STOP_READING)).await;
    walked.map(|()| limits)
}

/// For a failure that leaves the recorder's settings as they were, whatever became of the request.
fn harmless(error: LineError) -> Failure {
    match error {
        LineError::Unconfirmed(cause) => {
            Failure::new(FailureKind::Unreachable, format!("nothing was changed: {cause}"))
        }
        other => other.into(),
    }
}

pub async fn read_all(turn: &mut Turn<'_>) -> Outcome<Reply> {
    let limits = read(turn, 1, COUNT.into()).await.map_err(harmless)?;
    let columns: [fn(&Limit) -> Value; 6] = [
        |limit| Value::UInt32(limit.number.into()),
        |limit| Value::text(kind_name(limit.kind)),
        |limit| Value::Double(limit.value.into()),
        |limit| Value::UInt32(limit.span.into()),
        |limit| Value::UInt32(limit.delay),
        |limit| Value::Double(limit.second_value.into()),
    ];
    Ok(Reply {
        outputs: columns.map(|column| limits.iter().map(column).collect()).into(),
        in_progress: false,
    })
}

/// What SetLimit asks for; None keeps what is there.
struct Change {
    number: u8,
    value: f64,
    span: Option<u16>,
    delay: Option<u32>,
    second_value: Option<f64>,
}

impl Change {
    fn parse(arguments: &[Value]) -> Outcome<Self> {
        fn optional<T: std::str::FromStr>(
            arguments: &[Value],
            index: usize,
            fits: impl Fn(&T) -> bool,
            rule: &str,
        ) -> Outcome<Option<T>> {
            let text =
                arguments.get(index).and_then(Value::as_text).map(str::trim).filter(|text| !text.is_empty());
            text.map(|text| text.parse().ok().filter(fits).ok_or_else(|| bad_argument(index, rule)))
                .transpose()
        }
        let is_float = |number: &f64| (*number as f32).is_finite();
        let number = |index: usize| arguments.get(index).and_then(Value::number);
        Ok(Self {
            number: number(0)
                .filter(|n| (1.0..=COUNT.into()).contains(n))
                .ok_or_else(|| bad_argument(0, "limits are numbered 1 to 60"))? as u8,
            value: number(1).filter(is_float).ok_or_else(|| bad_argument(1, "the value is too large"))?,
            span: optional(arguments, 2, |span| *span <= 60, "the span must be a whole number from 0 to 60")?,
            delay: optional(
                arguments,
                3,
                |delay| *delay <= 99_999,
                "the delay must be a whole number from 0 to 99999",
            )?,
            second_value: optional(
                arguments,
                4,
                is_float,
                "the second value must be a number with a decimal point",
            )?,
        })
    }

    /// `value;span;delay;value2`. The recorder keeps 32 bits of a value.
    fn text(&self) -> String {
        let float = |value: f64| {
            Some(format!("{}", value as f32))
                .filter(|text| text.len() <= 14)
                .unwrap_or_else(|| format!("{:E}", value as f32))
        };
        let fields = [
            Some(float(self.value)),
            self.span.map(|n| n.to_string()),
            self.delay.map(|n| n.to_string()),
            self.second_value.map(float),
        ];
        fields.map(Option::unwrap_or_default).join(";").trim_end_matches(';').to_owned()
    }

    fn is_in(&self, limit: &Limit) -> bool {
        (limit.number, limit.value) == (self.number, self.value as f32)
            && self.span.is_none_or(|span| span == limit.span)
            && self.delay.is_none_or(|delay| delay == limit.delay)
            && self.second_value.is_none_or(|second| second as f32 == limit.second_value)
    }
}

fn verdict(status: &[u8]) -> Outcome<()> {
    let (kind, reason) = match status {
        [0, 0] => return Ok(()),
        [0, 1] => (FailureKind::Argument(0), "the recorder has no such limit"),
        [0, 2] => (FailureKind::Incomplete, "the recorder lacks data for the limit"),
        [0, 3] => (FailureKind::NotConfigured, "the limit is not active in the recorder"),
        [0, 4] => (FailureKind::Argument(1), "the recorder finds a value outside its allowed range"),
        [0, 5] => (FailureKind::State, "the recorder cannot change limits just now"),
        _ => (FailureKind::Device, "the recorder reports an error"),
    };
    Err(Failure::new(kind, reason))
}

pub async fn set(turn: &mut Turn<'_>, arguments: &[Value]) -> Outcome<()> {
    let (change, reason) = (Change::parse(arguments)?, text::checked(arguments, 5, 30)?);
    let mut steps = vec![INITIALISE.to_vec(), text::padded(&[CHANGE, change.number], &change.text())];
    steps.extend((!reason.is_empty()).then(|| text::padded(&REASON, reason)));
    for step in steps {
        turn.write(&Request::write(REGISTER, &step)).await.map_err(harmless)?;
        verdict(&turn.read(Registers::Holding, REGISTER, 1).await?)?;
    }

    let written = maybe_written(turn.write(&Request::write(REGISTER, &ACCEPT)).await)?;
    if written.is_ok() {
        return verdict(&turn.read(Registers::Holding, REGISTER, 1).await.map_err(LineError::unconfirmed)?);
    }
    let took =
        read(turn, change.number, 1).await.map(|limits| limits.iter().any(|limit| change.is_in(limit)));
    confirm(written, took, Failure::unsupported)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::hex;

    #[test]
    fn the_manuals_limit_is_decoded_and_its_error_reply_is_none() {
        let limit = Limit { number: 1, kind: 16, value: -999_999.0, span: 0, delay: 4, second_value: 123.45 };
        assert_eq!(decode(&hex("01 10 C9 74 23 F0 00 00 00 00 00 04 42 F6 E6 66")), Some(limit));
        assert_eq!(decode(&hex("00 01 00 00 00 00 00 00 00 00 00 00 00 00 00 00")), None);
    }

    #[test]
    fn changes_are_written_as_in_the_manuals_table() {
        let texts =
            |value, span, delay, second_value| Change { number: 1, value, span, delay, second_value }.text();
        assert_eq!(texts(5.22, None, Some(60), None), "5.22;;60");
        assert_eq!(texts(20.0, None, None, Some(50.0)), "20;;;50");
        assert_eq!(texts(5.7, Some(10), None, None), "5.7;10");
    }
}
