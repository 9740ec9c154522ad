//! What the locks promise through the public API: the rules of order, and each call.

mod batch;
mod cancellation;
mod cases;
mod delegated;
#[cfg(all(target_os = "linux", feature = "tracing"))]
mod filters;
mod inherit_only;
mod limits;
mod mutex;
mod oracle;
mod re_exports;
mod support_code;

support::for_each_family!(include api on [plain, inherit]);
support::for_each_family!(include macros on [plain, inherit]);
support::for_each_family!(include reentrant on [plain, checked, inherit]);
support::for_each_family!(include rules on [plain, inherit]);
#[cfg(feature = "arc_lock")]
support::for_each_family!(include arc on [plain, checked, inherit]);

/// Shows the included files to `cargo fmt`, which does not expand macros.
#[cfg(false)]
#[path = "."]
mod formatted {
    mod api;
    mod arc;
    mod macros;
    mod reentrant;
    mod rules;
}
