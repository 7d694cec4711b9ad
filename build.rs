//! Turns on the tests of real trades when `LEADLAG_DATA` names their folder.

fn main() {
    println!("cargo::rustc-check-cfg=cfg(real_data)");
    println!("cargo::rerun-if-env-changed=LEADLAG_DATA");
    if std::env::var_os("LEADLAG_DATA").is_some_and(|folder| !folder.is_empty()) {
        println!("cargo::rustc-cfg=real_data");
    }
}
