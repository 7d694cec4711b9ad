//! Turns on the tests of real trades when `LEADLAG_DATA` names their folder, and has the linker
//! merge identical functions.

fn main() {
    println!("cargo::rustc-check-cfg=cfg(real_data)");
    println!("cargo::rerun-if-env-changed=LEADLAG_DATA");
    if std::env::var_os("LEADLAG_DATA").is_some_and(|folder| !folder.is_empty()) {
        println!("cargo::rustc-cfg=real_data");
    }
    // Rust links this target with its own lld. GNU ld, which a flag or a distribution's Rust may choose
    // in its place, does not know the option.
    let is_set = |name| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    if !is_set("RUSTC_LINKER")
        && !is_set("CARGO_ENCODED_RUSTFLAGS")
        && has_own_linker() == Some(true)
    {
        println!("cargo::rustc-link-arg-bins=-Wl,--icf=all");
    }
}

fn has_own_linker() -> Option<bool> {
    const TARGET: &str = "x86_64-unknown-linux-gnu";
    let rustc =
        std::process::Command::new(std::env::var_os("RUSTC")?).arg("--print=sysroot").output();
    let sysroot = String::from_utf8(rustc.ok()?.stdout).ok()?;
    let linker = format!("{}/lib/rustlib/{TARGET}/bin/gcc-ld/ld.lld", sysroot.trim());
    Some(std::env::var("TARGET").ok()? == TARGET && std::path::Path::new(&linker).exists())
}
