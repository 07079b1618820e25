//! meterua: an OPC UA server for heat, gas and water meters.

pub mod sim;
