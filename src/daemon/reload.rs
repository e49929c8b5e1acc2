//! Takes a new config, unless a server shows that it is wrong.

use super::audit::AuditWatch;
use super::worker::Worker;
use super::{Daemon, systemd};
use crate::config::Config;
use crate::directory::{self, BindTest};
use crate::error::Error;
use crate::foreman::{self, LdapSource};
use crate::sync::Engine;

impl Daemon {
    pub(super) async fn reload(&mut self) {
        systemd::reloading();
        match self.try_reload().await {
            Ok(()) => {
                tracing::info!("config reloaded");
                systemd::ready("config reloaded");
                self.queue.add_routine("reload");
            }
            Err(error) => {
                tracing::error!("keeping the old config: {error}");
                systemd::ready(&format!("keeping the old config: {error}"));
            }
        }
    }

    /// Everything that can fail comes before anything is replaced.
    async fn try_reload(&mut self) -> Result<(), Error> {
        let engine =
            Engine::new(Config::load(&self.engine.config.path)?, self.engine.stop.clone())?;
        let config = &engine.config;
        match engine.foreman.sources_for(config).await {
            Ok(sources) => {
                config.check_source_names(sources.iter().map(|source| source.name.as_str()))?;
                for source in &sources {
                    self.try_new_login(&engine, source).await?;
                }
            }
            Err(error @ (foreman::Error::Login { .. } | foreman::Error::Tls { .. })) => {
                return Err(error.into());
            }
            // If Foreman is down, the new config may still be right.
            Err(_) => {}
        }
        self.listener.move_to(config.daemon.listen).await?;
        self.scheduler.set(config.daemon.schedule());
        self.audits = AuditWatch::new(config, self.queue.clone(), self.metrics.clone());
        self.worker = Worker::new(&engine, self.queue.clone(), self.metrics.clone());
        self.engine = engine;
        Ok(())
    }

    /// Binds once, if the new config has another password for this source.
    async fn try_new_login(&self, new: &Engine, source: &LdapSource) -> Result<(), Error> {
        let directory = |engine: &Engine| {
            let table = Some(engine.config.source(&source.name)).filter(|table| table.enabled)?;
            engine.directories.of(source, table).ok()
        };
        let Some(new) = directory(new).filter(|new| {
            directory(&self.engine).is_none_or(|old| !old.settings.has_the_login_of(&new.settings))
        }) else {
            return Ok(());
        };
        match directory::test_bind(&new).await {
            BindTest::Rejected(cause) => Err(Error::Usage(format!("{}: {cause}", source.name))),
            BindTest::Unknown(cause) => {
                tracing::warn!(source = source.name, "the new login is taken untested: {cause}");
                Ok(())
            }
            BindTest::Accepted => Ok(()),
        }
    }
}
