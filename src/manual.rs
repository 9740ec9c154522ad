//! The pages of the manual that are about using the locks. This module exists only in the docs.
//!
//! The [rules of order](crate#the-rules-of-order) are on the crate's front page. The other pages are
//! in the package's `docs` folder: `performance.md` has the benchmarks, `policies.md` compares other
//! locks' orders, `design.md` explains the engine, and `verification.md` says what is checked.

/// Makes a module of each page, whose Rust snippets then run as tests.
///
/// A page links to another through a label, which it defines as a file. In Markdown the first
/// definition of a label wins, so those here take the place of the page's own.
macro_rules! pages {
    ($($(#[$condition:meta])* $name:ident: $path:literal,)*) => {$(
        /// [c]: crate::manual::c
        /// [ceiling]: crate::ceiling
        /// [cost of logging]: crate::manual
        /// [debugging]: crate::manual::debugging
        /// [events]: crate::manual::debugging#events
        /// [inversions]: crate::manual::debugging#could-it-deadlock
        /// [kernels]: crate::manual::process#kernels
        /// [migrating]: crate::manual::migrating#from-diminuto
        /// [performance]: crate::manual
        /// [process]: crate::manual::process
        /// [recorder]: crate::manual::debugging
        /// [real-time use]: crate::manual::real_time
        /// [rules]: crate#the-rules-of-order
        ///
        #[doc = include_str!($path)]
        $(#[$condition])*
        pub mod $name {}
    )*};
}

// Two of the pages have snippets that need the recorder.
pages! {
    c: "../docs/c.md",
    #[cfg(any(not(doctest), feature = "record"))]
    debugging: "../docs/debugging.md",
    migrating: "../docs/migrating.md",
    process: "../docs/process.md",
    #[cfg(any(not(doctest), feature = "record"))]
    real_time: "../docs/real-time.md",
}

// The README's snippets run as tests too, and each unsound use has to fail to compile.
#[cfg(doctest)]
pages! {
    readme: "../README.md",
    unsound: "../tests/contract/unsound.md",
}
