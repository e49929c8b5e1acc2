//! The progress bar. There is one, because there is one terminal.

use std::sync::LazyLock;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

static BAR: LazyLock<ProgressBar> = LazyLock::new(ProgressBar::hidden);

/// Shows the bar, if standard error is a terminal, for as long as `work` takes.
pub(crate) async fn during<T>(work: impl Future<Output = T>) -> T {
    stage("reading Foreman", 0);
    BAR.set_draw_target(ProgressDrawTarget::stderr());
    BAR.enable_steady_tick(Duration::from_millis(120));
    let result = work.await;
    BAR.finish_and_clear();
    // Otherwise the next stage would draw a line that nothing clears.
    BAR.set_draw_target(ProgressDrawTarget::hidden());
    result
}

/// Starts a stage of `steps` steps; 0 if their number is not known.
pub(crate) fn stage(name: &'static str, steps: usize) {
    let template = match steps {
        0 => "{spinner} {msg}",
        _ => "{spinner} {msg} [{bar:30}] {pos}/{len}",
    };
    if let Ok(style) = ProgressStyle::with_template(template) {
        BAR.set_style(style.progress_chars("=> "));
    }
    BAR.reset();
    BAR.set_length(steps as u64);
    BAR.set_message(name);
}

pub(crate) fn step() {
    BAR.inc(1);
}

/// Takes the bar off the screen while `print` writes to it.
pub(crate) fn aside<T>(print: impl FnOnce() -> T) -> T {
    BAR.suspend(print)
}
