//! Two withdrawals against one balance never overdraw it, while auditors read.
//!
//! In a new project it needs `cargo add fifo-rwlock --path PATH_TO_THE_CLONE`.

use fifo_rwlock::{RwLock, reader, writer};
use std::sync::Barrier;
use std::thread;

const OPENING: i64 = 100;
const AMOUNT: i64 = 70;
const ROUNDS: usize = 500;

struct Account {
    balance: i64,
    paid_out: i64,
}

/// The check and the change are under one hold, so nobody can withdraw in between.
fn withdraw(bank: &RwLock<Account>) -> bool {
    writer!(account = bank, {
        if account.balance < AMOUNT {
            return false;
        }
        account.balance -= AMOUNT;
        thread::yield_now();
        account.paid_out += AMOUNT;
        true
    })
}

fn audit(bank: &RwLock<Account>) {
    reader!(account = bank, {
        assert!(account.balance >= 0, "overdrawn");
        assert_eq!(
            account.balance + account.paid_out,
            OPENING,
            "the books do not balance"
        );
    });
}

fn main() {
    for _ in 0..ROUNDS {
        let bank = RwLock::new(Account {
            balance: OPENING,
            paid_out: 0,
        });
        let doors_open = Barrier::new(4);
        let paid: [bool; 2] = thread::scope(|scope| {
            for _ in 0..2 {
                scope.spawn(|| {
                    doors_open.wait();
                    (0..10).for_each(|_| audit(&bank));
                });
            }
            let customer = || -> bool {
                doors_open.wait();
                withdraw(&bank)
            };
            [scope.spawn(customer), scope.spawn(customer)].map(|paid| paid.join().unwrap())
        });
        assert_ne!(paid[0], paid[1], "exactly one withdrawal is covered");
        audit(&bank);
    }
    println!("{ROUNDS} times, one of two withdrawals of {AMOUNT} from {OPENING} was paid.");
}
