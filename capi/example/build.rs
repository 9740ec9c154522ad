//! Compiles the C code. It links no `libfifo_rwlock_c`, since the Rust dependency has the functions.

fn main() {
    println!("cargo::rerun-if-changed=counter.c");
    let mut build = cc::Build::new();
    build.include("../include").file("counter.c");
    build.compile("counter");
}
