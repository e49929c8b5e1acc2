//! Prints a result on standard output.

use std::io::{ErrorKind, Write};

use super::args::{Format, Output};
use crate::error::Error;
use crate::report::{Detail, Printable};

pub(super) fn print(result: &impl Printable, output: Output, detail: Detail) -> Result<(), Error> {
    write_out(&match output.format {
        Format::Text => result.text(detail).to_string(),
        Format::Json => {
            let json = serde_json::to_string_pretty(&result.json())
                .map_err(|error| Error::system("print JSON")(error.into()))?;
            crate::text::printable_json(&json) + "\n"
        }
    })
}

/// Colours only a terminal, and honours `NO_COLOR`. Ignores a broken pipe, as in `history | head`.
pub(super) fn write_out(text: &str) -> Result<(), Error> {
    match anstream::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Error::system("print the result")(error))
        }
        _ => Ok(()),
    }
}
