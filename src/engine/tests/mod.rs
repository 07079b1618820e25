//! Alarms and audit records: the rules on their own, and in an engine with a store and a meter.

mod access;
mod alarm_life;
mod alarm_rules;
