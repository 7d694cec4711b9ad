//! `leadlag completions`

use leadlag_core::error::Result;

use super::shared::{Ending, emit};

/// Print a script that completes commands and flags in a shell
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  leadlag completions bash > ~/.local/share/bash-completion/completions/leadlag"
)]
pub struct Completions {
    shell: clap_complete::Shell,
}

impl Completions {
    pub(super) fn run(self, mut leadlag: clap::Command) -> Result<Ending> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut leadlag, "leadlag", &mut script);
        emit(&script[..]).map(|()| Ending::Done)
    }
}
