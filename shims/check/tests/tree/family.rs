//! The features choose the family, for both versions of parking_lot at once.

use fifo_rwlock::{checked, inherit};
use std::any::TypeId;

/// The family that this build should have: `plain`, `inherit` or `checked`.
pub fn expected() -> String {
    std::env::var("FAMILY").unwrap_or_else(|_| "plain".to_owned())
}

macro_rules! types_of {
    ($module:ident) => {
        [
            TypeId::of::<$module::Mutex<()>>(),
            TypeId::of::<$module::RwLock<()>>(),
            TypeId::of::<$module::ReentrantMutex<()>>(),
            TypeId::of::<$module::Condvar>(),
        ]
    };
}

#[test]
fn both_versions_have_the_locks_of_the_chosen_family() {
    let wanted = match expected().as_str() {
        "plain" => types_of!(fifo_rwlock),
        "inherit" => types_of!(inherit),
        "checked" => types_of!(checked),
        other => panic!("there is no family called {other}"),
    };
    assert_eq!(types_of!(parking_lot), wanted);
    assert_eq!(types_of!(parking_lot_13), wanted);
}
