// Each form of `reader!` and `writer!`, and each way out of their blocks.

use family::RwLock;
use fifo_rwlock::{Error, Request, reader, writer};
use std::sync::Arc;

/// Tests each way out of one form. `$value` turns what the form yields into the block's value.
macro_rules! ways_out {
    ($form:ident, $bracket:ident, $exclusive:expr, [$($bind:tt)*], [$($request:tt)*], $value:expr) => {
        mod $form {
            use super::RwLock;
            use std::hint::black_box;

            fn assert_held(lock: &RwLock<u32>) {
                assert!(lock.is_locked());
                assert_eq!(lock.is_locked_exclusive(), $exclusive);
            }

            fn leaves_it_free(body: impl FnOnce(&RwLock<u32>) -> u32) -> u32 {
                let lock = RwLock::new(0);
                let result = body(&lock);
                assert!(!lock.is_locked());
                result
            }

            macro_rules! bracket {
                ($lock:expr, $body:block) => {
                    $value(fifo_rwlock::$bracket!($($bind)* $lock, $($request)* $body))
                };
            }

            #[test]
            fn the_end_yields_the_value() {
                let body = |lock: &RwLock<u32>| bracket!(lock, { assert_held(lock); 7 });
                assert_eq!(leaves_it_free(body), 7);
            }

            #[test]
            fn return_leaves_the_function() {
                fn body(lock: &RwLock<u32>) -> u32 {
                    bracket!(lock, { if black_box(true) { return 7; } });
                    0
                }
                assert_eq!(leaves_it_free(body), 7);
            }

            #[test]
            fn break_and_continue_act_on_the_surrounding_loop() {
                let body = |lock: &RwLock<u32>| {
                    let mut finished = 0;
                    for round in 0..9 {
                        assert!(!lock.is_locked());
                        bracket!(lock, {
                            match round {
                                1 => continue,
                                4 => break,
                                _ => assert_held(lock),
                            }
                        });
                        finished += 1;
                    }
                    finished
                };
                assert_eq!(leaves_it_free(body), 3);
            }

            #[test]
            fn a_question_mark_leaves_the_function() {
                fn parse(lock: &RwLock<u32>) -> Option<u32> {
                    bracket!(lock, { "x".parse::<u32>().ok()? });
                    Some(0)
                }
                assert_eq!(leaves_it_free(|lock| parse(lock).unwrap_or(7)), 7);
            }

            #[test]
            fn a_panic_unwinds_through_it() {
                let body = |lock: &RwLock<u32>| {
                    let fail = || bracket!(lock, { assert!(black_box(false)) });
                    std::panic::catch_unwind(std::panic::AssertUnwindSafe(fail)).map_or(7, |()| 0)
                };
                assert_eq!(leaves_it_free(body), 7);
            }
        }
    };
}

ways_out!(reader_bound, reader, false, [_data =], [], std::convert::identity);
ways_out!(writer_bound, writer, true, [_data =], [], std::convert::identity);
ways_out!(reader_bare, reader, false, [], [], std::convert::identity);
ways_out!(writer_bare, writer, true, [], [], std::convert::identity);
ways_out!(reader_bound_request, reader, false, [_data =], [super::POLL,], Result::unwrap);
ways_out!(writer_bound_request, writer, true, [_data =], [super::POLL,], Result::unwrap);
ways_out!(
    reader_bare_request,
    reader,
    false,
    [],
    [super::POLL,],
    Result::unwrap
);
ways_out!(
    writer_bare_request,
    writer,
    true,
    [],
    [super::POLL,],
    Result::unwrap
);

const POLL: Request = Request::poll();

#[test]
fn the_binding_is_the_guarded_value() {
    let lock = RwLock::new(vec![1]);
    writer!(list = lock, { list.push(2) });
    assert_eq!(writer!(list = lock, POLL, { list.pop() }), Ok(Some(2)));
    assert_eq!(reader!(list = lock, { list.len() }), 1);
    assert_eq!(reader!(list = lock, POLL, { list[0] }), Ok(1));
}

#[test]
fn a_failed_request_skips_the_block() {
    let lock = RwLock::new(0);
    let _held = lock.write();
    let mut runs = 0;
    let results = [
        reader!(lock, POLL, { runs += 1 }),
        writer!(lock, POLL, { runs += 1 }),
        reader!(data = lock, POLL, { runs += 1 + *data }),
        writer!(data = lock, POLL, { runs += 1 + *data }),
    ];
    assert_eq!((results, runs), ([Err(Error::WouldBlock); 4], 0));
}

#[test]
fn each_argument_is_evaluated_once_from_left_to_right() {
    let lock = RwLock::new(0);
    let log = std::cell::RefCell::new(String::new());
    let note = |mark| log.borrow_mut().push(mark);
    let the_lock = || (note('l'), &lock).1;
    let request = || (note('r'), POLL).1;
    reader!(the_lock(), { note('b') });
    writer!(_data = the_lock(), { note('b') });
    reader!(_data = the_lock(), request(), { note('b') }).unwrap();
    writer!(the_lock(), request(), { note('b') }).unwrap();
    assert_eq!(*log.borrow(), "lblblrblrb");
}

#[test]
fn a_static_a_reference_an_arc_or_a_temporary_will_do_and_is_not_moved() {
    static STATIC: RwLock<u32> = RwLock::new(1);
    let shared = Arc::new(RwLock::new(1));
    let borrowed = &shared;
    let slice: Box<RwLock<[u32]>> = Box::new(RwLock::new([1, 2]));
    writer!(n = shared, { *n += reader!(m = STATIC, { *m }) });
    writer!(n = borrowed, POLL, { *n += reader!(m = &STATIC, { *m }) }).unwrap();
    writer!(n = Arc::clone(&shared).as_ref(), {
        *n += reader!(m = slice, { m[1] })
    });
    assert_eq!(*shared.read(), 5);
}

#[test]
fn a_block_may_diverge_shadow_the_lock_or_end_in_a_borrowing_temporary() {
    fn first(lock: &RwLock<std::cell::RefCell<u32>>) -> Result<u32, Error> {
        assert_eq!(reader!(lock = lock, { *lock.borrow() }), 7);
        reader!(guard = lock, POLL, { return Ok(*guard.borrow()) })
    }
    assert_eq!(first(&RwLock::new(7.into())), Ok(7));
}

/// What a user writes under clippy's strictest groups. `cargo clippy --test contract` is the check.
#[deny(clippy::all, clippy::pedantic, clippy::nursery)]
mod lints {
    use super::{POLL, RwLock};
    use fifo_rwlock::{Error, reader, writer};
    use std::hint::black_box;
    use std::sync::Arc;

    static LIST: RwLock<Vec<u32>> = RwLock::new(Vec::new());

    fn as_statements(lock: &RwLock<Vec<u32>>) -> Result<(), Error> {
        writer!(list = lock, { list.push(1) });
        writer!(list = lock, {
            list.push(2);
            black_box(());
        });
        writer!(list = lock, POLL, { list.push(3) })?;
        writer!(list = lock, POLL, {
            list.push(4);
            black_box(());
        })?;
        reader!(list = lock, { assert_eq!(list.len(), 4) });
        reader!(list = lock, POLL, { assert_eq!(list.len(), 4) })?;
        reader!(lock, { black_box(()) });
        writer!(lock, {});
        reader!(lock, POLL, {})?;
        writer!(lock, POLL, { black_box(()) })?;
        reader!(_list = lock, { black_box(()) });
        writer!(_ = lock, POLL, { black_box(()) })
    }

    fn as_values(lock: &Arc<RwLock<Vec<u32>>>) -> Result<usize, Error> {
        let first = reader!(list = lock, { list.len() });
        let second = writer!(list = &LIST, POLL, { list.len() })?;
        let third = reader!(list = Arc::clone(lock), {
            let length = list.len();
            black_box(length)
        });
        let fourth = match reader!(list = *lock, POLL, { list.first().copied() }) {
            Ok(Some(_)) => 1,
            Ok(None) => 0,
            Err(error) => return Err(error),
        };
        if writer!(list = LIST, { list.is_empty() }) {
            return Ok(first + second + third + fourth);
        }
        reader!(lock, POLL, { first })
    }

    fn leaving_early(lock: &RwLock<Vec<u32>>) -> Result<u32, Error> {
        for index in 0..9 {
            reader!(list = lock, {
                if list[index] > 2 {
                    break;
                }
            });
            writer!(list = lock, POLL, { list[index] = 7 })?;
        }
        reader!(list = lock, POLL, { return Ok(list[1]) })
    }

    #[test]
    fn code_that_passes_the_strictest_lints_works() {
        let lock = Arc::default();
        assert_eq!(as_statements(&lock), Ok(()));
        assert_eq!(as_values(&lock), Ok(9));
        assert_eq!(leaving_early(&lock), Ok(7));
    }
}
