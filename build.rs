//! Turns on the tests of real trades when `LEADLAG_DATA` names their folder, and has the linker
//! make the command smaller.

use std::env::var_os;
use std::ffi::OsStr;
use std::process::Command;

const TARGET: &str = "x86_64-unknown-linux-gnu";

fn main() {
    println!("cargo::rustc-check-cfg=cfg(real_data)");
    println!("cargo::rerun-if-env-changed=LEADLAG_DATA");
    let is_set = |name| var_os(name).is_some_and(|value| !value.is_empty());
    if is_set("LEADLAG_DATA") {
        println!("cargo::rustc-cfg=real_data");
    }
    // Rust links this target with its own lld. GNU ld, which a flag or a distribution's Rust may choose
    // in its place, need not know this option.
    if !is_set("RUSTC_LINKER")
        && !is_set("CARGO_ENCODED_RUSTFLAGS")
        && has_own_linker() == Some(true)
    {
        println!("cargo::rustc-link-arg-bins=-Wl,--icf=all");
    }
}

fn answer(program: impl AsRef<OsStr>, argument: &str) -> Option<String> {
    let output = Command::new(program).arg(argument).output().ok()?;
    Some(String::from_utf8(output.stdout).ok()?.trim().to_owned())
}

fn has_own_linker() -> Option<bool> {
    let sysroot = answer(var_os("RUSTC")?, "--print=sysroot")?;
    let linker = format!("{sysroot}/lib/rustlib/{TARGET}/bin/gcc-ld/ld.lld");
    Some(var_os("TARGET")? == TARGET && std::path::Path::new(&linker).exists())
}
