//! One interface over our lock and the locks that it is compared with.

use super::script::Step;
use fifo_rwlock::{Access, Request, RwLock, RwLockExt};
use std::sync::atomic::AtomicU64;

/// What every contender guards. It is atomic so that a lock in safe Rust can guard it too.
pub type Value = AtomicU64;

pub trait Contender: Default + Send + Sync + 'static {
    const NAME: &'static str;

    fn reading<R>(&self, section: impl FnOnce(&Value) -> R) -> R;

    fn writing<R>(&self, section: impl FnOnce(&Value) -> R) -> R;

    /// Holds the lock as `step` asks. By default U is a write, and `!` means nothing.
    fn holding(&self, step: Step, section: impl FnOnce()) {
        match step.access {
            Access::Read => self.reading(|_| section()),
            _ => self.writing(|_| section()),
        }
    }

    /// How many requests wait, if the lock can tell.
    fn queued(&self) -> Option<usize> {
        None
    }
}

pub type Ours = RwLock<Value>;

#[cfg(target_os = "linux")]
pub type OursInheriting = fifo_rwlock::inherit::RwLock<Value>;

/// Its threads run at real-time priority `CEILING`.
#[cfg(target_os = "linux")]
pub type OursWithCeiling = fifo_rwlock::ceiling::RwLock<Value, CEILING>;
pub const CEILING: u8 = 30;

macro_rules! ours {
    ($lock:ty, $name:literal) => {
        impl Contender for $lock {
            const NAME: &'static str = $name;

            #[inline]
            fn reading<R>(&self, section: impl FnOnce(&Value) -> R) -> R {
                section(&self.read())
            }

            #[inline]
            fn writing<R>(&self, section: impl FnOnce(&Value) -> R) -> R {
                section(&self.write())
            }

            fn holding(&self, step: Step, section: impl FnOnce()) {
                let request: Request = step.request();
                match step.access {
                    Access::Read => self.read_with(request).map(|_hold| section()),
                    Access::Upgradable => self.upgradable_read_with(request).map(|_hold| section()),
                    _ => self.write_with(request).map(|_hold| section()),
                }
                .expect("a request with no limit cannot fail");
            }

            fn queued(&self) -> Option<usize> {
                Some(self.waiting())
            }
        }
    };
}

ours!(Ours, "fifo-rwlock");
#[cfg(target_os = "linux")]
ours!(OursInheriting, "fifo inherit");
#[cfg(target_os = "linux")]
ours!(OursWithCeiling, "fifo ceiling");
