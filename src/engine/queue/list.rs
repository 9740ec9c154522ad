//! The wait list: tokens in the order of granting. Every change to it is O(1).

use super::token::{Entry, Token};
use crate::engine::admission::Rank;
use intrusive_collections::{LinkedList, LinkedListLink, UnsafeRef, intrusive_adapter};
use std::ptr::NonNull;

intrusive_adapter!(Linked = UnsafeRef<Token>: Token { link => LinkedListLink });

#[repr(C)]
pub(crate) struct WaitList {
    /// The upgrade and the expedited requests, then the ordinary ones.
    lanes: [LinkedList<Linked>; 2],
    next_ticket: u64,
    len: u32,
    peak: u32,
}

// SAFETY: the list has the entries of its tokens, and with them the use of their cells (I5). The
// mutex around the list orders the threads that take turns with it.
unsafe impl Send for WaitList {}

impl WaitList {
    pub(crate) const fn new() -> Self {
        Self {
            lanes: [const { LinkedList::new(Linked::NEW) }; 2],
            next_ticket: 0,
            len: 0,
            peak: 0,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.len as usize
    }

    /// Numbers the entry, and puts it behind all others of its rank.
    pub(crate) fn push(&mut self, entry: Entry) {
        entry.ticket.set(self.next_ticket);
        self.next_ticket = self.next_ticket.wrapping_add(1);
        self.len += 1;
        let rank: Rank = entry.terms().rank;
        // SAFETY: the token stays in place until its entry is consumed (I4), and the entry comes
        // back into being only when the token is unlinked.
        let token = unsafe { UnsafeRef::from_raw(entry.into_raw().as_ptr()) };
        match rank {
            // There is one upgradable holder, and so at most one upgrade.
            Rank::Upgrade => self.lane(rank).push_front(token),
            Rank::Expedited | Rank::Ordinary => self.lane(rank).push_back(token),
        }
    }

    /// How many tokens have been pushed since `token` was.
    pub(crate) fn pushes_since(&self, token: &Token) -> u64 {
        self.next_ticket.wrapping_sub(token.ticket()) - 1
    }

    fn lane(&mut self, rank: Rank) -> &mut LinkedList<Linked> {
        &mut self.lanes[usize::from(rank == Rank::Ordinary)]
    }

    pub(crate) fn head(&self) -> Option<&Token> {
        self.lanes.iter().find_map(|list| list.front().get())
    }

    pub(crate) fn pop(&mut self) -> Option<Entry> {
        let unlinked = self.lanes.iter_mut().find_map(LinkedList::pop_front)?;
        Some(self.give_back(unlinked))
    }

    /// # Safety
    ///
    /// `token` is in this list.
    pub(crate) unsafe fn remove(&mut self, token: &Token) -> Entry {
        let list = self.lane(token.terms().rank);
        // SAFETY: `push` put the token in the lane of its rank, and the caller says it is still in.
        let unlinked = unsafe { list.cursor_mut_from_ptr(token) }.remove();
        self.give_back(unlinked.expect("the cursor points at a token"))
    }

    fn give_back(&mut self, unlinked: UnsafeRef<Token>) -> Entry {
        self.len -= 1;
        // SAFETY: this is the entry that `push` gave up, and the list has let go of it.
        unsafe { Entry::from_raw(NonNull::new_unchecked(UnsafeRef::into_raw(unlinked))) }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Token> {
        self.lanes.iter().flatten()
    }

    /// The tokens ahead of `token`.
    pub(crate) fn before<'a>(&'a self, token: &'a Token) -> impl Iterator<Item = &'a Token> {
        self.iter()
            .take_while(move |other| !std::ptr::eq(*other, token))
    }

    /// The tokens that a new request of this rank would stand behind.
    pub(crate) fn ahead_of(&self, rank: Rank) -> impl Iterator<Item = &Token> {
        self.iter()
            .take_while(move |token| token.terms().rank <= rank)
    }

    /// Counts the present length towards the peak.
    pub(crate) fn note_peak(&mut self) {
        self.peak = self.peak.max(self.len);
    }

    pub(crate) fn take_peak(&mut self) -> usize {
        std::mem::replace(&mut self.peak, self.len) as usize
    }
}

#[cfg(all(test, target_os = "linux", not(fifo_rwlock_loom)))]
impl WaitList {
    pub(crate) fn skip_to_ticket(&mut self, ticket: u64) {
        self.next_ticket = ticket;
    }
}
