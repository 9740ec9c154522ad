//! The wait list: tokens in the order of granting.

use super::token::{Entry, Token};
use super::token_list::TokenList;
use crate::engine::admission::Rank;

pub(crate) struct WaitList {
    /// The upgrade and the expedited requests, then the ordinary ones.
    lanes: [TokenList; 2],
    next_ticket: u64,
    len: u32,
    /// The low half of the pending request's ticket. It is never far behind the next.
    pending_ticket: u32,
}

impl WaitList {
    pub(crate) const fn new() -> Self {
        Self {
            lanes: [const { TokenList::new() }; 2],
            next_ticket: 0,
            len: 0,
            pending_ticket: 0,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.len as usize
    }

    fn take_ticket(&mut self) -> u64 {
        let next = self.next_ticket.wrapping_add(1);
        std::mem::replace(&mut self.next_ticket, next)
    }

    /// Numbers the entry, and puts it behind all others of its rank.
    pub(crate) fn push(&mut self, entry: Entry) {
        entry.ticket.set(self.take_ticket());
        self.len += 1;
        match entry.terms().rank {
            // There is one upgradable holder, and so at most one upgrade.
            Rank::Upgrade => self.lane(Rank::Upgrade).push_front(entry),
            rank => self.lane(rank).push_back(entry),
        }
    }

    /// Numbers the request that waits in the word, before any that came after it.
    pub(crate) fn number_pending(&mut self) {
        self.pending_ticket = self.take_ticket() as u32;
    }

    pub(crate) fn pending_ticket(&self) -> u64 {
        let behind = (self.next_ticket as u32).wrapping_sub(self.pending_ticket);
        self.next_ticket.wrapping_sub(behind.into())
    }

    /// Gives the entry the number and the place of the request that waited in the word.
    pub(crate) fn push_pending(&mut self, entry: Entry) {
        entry.ticket.set(self.pending_ticket());
        self.len += 1;
        self.lane(Rank::Ordinary).push_front(entry);
    }

    /// How many requests have been numbered since `token` was.
    pub(crate) fn pushes_since(&self, token: &Token) -> u64 {
        self.next_ticket.wrapping_sub(token.ticket()) - 1
    }

    fn lane(&mut self, rank: Rank) -> &mut TokenList {
        &mut self.lanes[lane_of(rank)]
    }

    pub(crate) fn head(&self) -> Option<&Token> {
        self.lanes.iter().find_map(TokenList::front)
    }

    pub(crate) fn pop(&mut self) -> Option<Entry> {
        let entry = self.lanes.iter_mut().find_map(TokenList::pop)?;
        self.len -= 1;
        Some(entry)
    }

    /// # Safety
    ///
    /// `token` is in this list.
    pub(crate) unsafe fn remove(&mut self, token: &Token) -> Entry {
        self.len -= 1;
        // SAFETY: a token is put in the lane of its rank, and the caller says it is still in.
        unsafe { self.lane(token.terms().rank).remove(token) }
    }

    /// The token just ahead of `token`.
    ///
    /// # Safety
    ///
    /// `token` is in this list.
    #[cfg(target_os = "linux")]
    pub(crate) unsafe fn just_before(&self, token: &Token) -> Option<&Token> {
        let lane = lane_of(token.terms().rank);
        // SAFETY: as in `remove`.
        let in_lane = unsafe { self.lanes[lane].just_before(token) };
        in_lane.or_else(|| self.lanes[..lane].first()?.iter().next_back())
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Token> {
        self.lanes.iter().flat_map(TokenList::iter)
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

    /// Lets go of tokens that no longer exist, without touching them.
    pub(crate) fn forget_all(&mut self) {
        *self = Self {
            next_ticket: self.next_ticket,
            ..Self::new()
        };
    }

    #[cfg(all(test, fifo_rwlock_checkout, target_os = "linux", not(fifo_rwlock_loom)))]
    pub(crate) fn skip_to_ticket(&mut self, ticket: u64) {
        self.next_ticket = ticket;
    }
}

fn lane_of(rank: Rank) -> usize {
    usize::from(rank == Rank::Ordinary)
}
