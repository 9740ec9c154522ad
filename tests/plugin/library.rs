//! Builds and loads the library in `package`.

use std::ffi::{CStr, CString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Once;
use support::linux::child::is_child;

pub const FILE: &str = "libplugin.so";

/// Builds the package once, and returns the folder with its library and its program.
///
/// The two copies must lay a lock out alike, so the library gets this program's features. Cargo
/// passes on any flags for the compiler through the environment.
pub fn build() -> PathBuf {
    static BUILT: Once = Once::new();
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).join("plugin");
    BUILT.call_once(|| {
        if is_child() {
            return;
        }
        let mut cargo = Command::new(env!("CARGO"));
        cargo.current_dir(env!("CARGO_MANIFEST_DIR"));
        cargo.args(["build", "--quiet", "--package=plugin", "--target-dir"]);
        cargo.arg(&target);
        if cfg!(feature = "tracing") {
            cargo.arg("--features=fifo-rwlock/tracing");
        }
        if cfg!(feature = "record") {
            cargo.arg("--features=fifo-rwlock/record");
        }
        assert!(cargo.status().unwrap().success(), "{cargo:?} failed");
    });
    target.join("debug")
}

/// Loads the library for good, and finds one of its functions.
///
/// # Safety
///
/// `F` is the type of a pointer to that function.
pub unsafe fn function<F: Copy>(name: &CStr) -> F {
    let path = CString::new(build().join(FILE).as_os_str().as_bytes()).unwrap();
    // SAFETY: both strings are valid, and the caller vouches for the type.
    unsafe {
        let library = libc::dlopen(path.as_ptr(), libc::RTLD_NOW);
        assert!(!library.is_null(), "cannot load {path:?}");
        let address = libc::dlsym(library, name.as_ptr());
        assert!(!address.is_null(), "the library has no {name:?}");
        std::mem::transmute_copy(&address)
    }
}
