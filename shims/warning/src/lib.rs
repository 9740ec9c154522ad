//! Lets the shims print a warning while they are built.
//!
//! Cargo hides both the lints and the build script's warnings of a package that comes from a git URL.
//! It does show what a procedural macro prints.

#![forbid(unsafe_code)]

use proc_macro::TokenStream;

/// Prints that the `checked` feature has overridden `inherit`, and expands to nothing.
#[proc_macro]
pub fn checked_overrides_inherit(_: TokenStream) -> TokenStream {
    eprintln!(
        "warning: fifo-rwlock's parking_lot shim has both `inherit` and `checked` on. `checked` \
         wins, so the shim's locks do not inherit priority. `cargo tree -e features -i \
         parking_lot_shim` shows which crate asks for each."
    );
    TokenStream::new()
}
