//! Tests of the code in `tests/support` that the examples and benchmarks rely on.

mod classic;
mod peers;
mod script;
