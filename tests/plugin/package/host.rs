//! Loads, uses and unloads the library many times, and fails if anything stays behind. Like a C
//! program, it has no copy of the crate.

#[cfg(target_os = "linux")]
fn main() {
    use std::ffi::{CString, c_void};
    use std::{env, fs, mem};

    let path = env::args().nth(1).expect("expected the library's path");
    let name = CString::new(path.as_str()).unwrap();
    // SAFETY: the function has this type, and is not used once its library has been unloaded.
    let load_and_unload = || unsafe {
        let library = libc::dlopen(name.as_ptr(), libc::RTLD_NOW);
        assert!(!library.is_null(), "cannot load {path}");
        let address = libc::dlsym(library, c"use_own_locks".as_ptr());
        assert!(!address.is_null());
        mem::transmute::<*mut c_void, extern "C" fn()>(address)();
        assert_eq!(libc::dlclose(library), 0);
    };
    let mappings = || fs::read_to_string("/proc/self/maps").unwrap();

    load_and_unload();
    let before = mappings();
    assert!(!before.contains(&path), "the library is still loaded");
    (0..1000).for_each(|_| load_and_unload());
    assert_eq!(mappings().lines().count(), before.lines().count());

    // A `pthread_atfork` handler that had stayed would crash the child.
    let mut status = -1;
    // SAFETY: the child only exits, and the pointer is valid for a write.
    unsafe {
        match libc::fork() {
            0 => libc::_exit(0),
            child => assert_eq!(libc::waitpid(child, &mut status, 0), child),
        }
    }
    assert_eq!(status, 0);
}

#[cfg(not(target_os = "linux"))]
fn main() {}
