//! What the locks do when something goes wrong: a `fork`, a signal, a failed system call, a dead
//! holder, or a release of what is not held.

#[cfg(target_os = "linux")]
mod fork;
#[cfg(target_os = "linux")]
mod inherit_errors;
#[cfg(target_os = "linux")]
mod kernel;
#[cfg(target_os = "linux")]
mod signals;
mod thread_ids;
mod unbalanced;
mod without_pi;
