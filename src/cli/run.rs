//! `meterua run`.

use crate::app::App;
use crate::config::Config;

pub async fn run(config: Config) -> anyhow::Result<()> {
    let stop = super::interrupted()?;
    App::start(config).await?.run_until(stop).await
}
