//! The wait list: the tokens that wait, by rank, and within a rank in order of arrival.

use super::token::{Entry, Token};
use super::token_list::TokenList;
use crate::engine::admission::Rank;
use std::ptr::NonNull;

pub(crate) struct WaitList<D> {
    tokens: TokenList<D>,
    /// The first ordinary token in `tokens`, if there is one. Expedited tokens go just before it.
    first_ordinary: Option<NonNull<Token<D>>>,
    next_ticket: u64,
    len: u32,
    /// The low half of the pending request's ticket, which is never far behind `next_ticket`.
    pending_ticket: u32,
}

// SAFETY: `first_ordinary` points into `tokens`, which is `Send`.
unsafe impl<D> Send for WaitList<D> {}

impl<D> WaitList<D> {
    pub(crate) const fn new() -> Self {
        Self {
            tokens: TokenList::new(),
            first_ordinary: None,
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

    /// Gives the token the next ticket, and puts it behind all others of its rank.
    pub(crate) fn push(&mut self, entry: Entry<D>) {
        entry.ticket.set(self.take_ticket());
        self.len += 1;
        match entry.terms().rank {
            // There is one upgradable holder, and so at most one upgrade.
            Rank::Upgrade => self.tokens.push_front(entry),
            Rank::Expedited => self.insert_before_the_ordinary(entry),
            Rank::Ordinary => {
                self.first_ordinary.get_or_insert(NonNull::from(&*entry));
                self.tokens.push_back(entry);
            }
        }
    }

    fn insert_before_the_ordinary(&mut self, entry: Entry<D>) {
        match self.first_ordinary {
            // SAFETY: `remove` moves `first_ordinary` on before that token leaves the list.
            Some(first) => unsafe { self.tokens.insert_before(first, entry) },
            None => self.tokens.push_back(entry),
        }
    }

    /// Gives the pending request its ticket, before any request that came after it gets one.
    pub(crate) fn number_pending(&mut self) {
        self.pending_ticket = self.take_ticket() as u32;
    }

    pub(crate) fn pending_ticket(&self) -> u64 {
        let behind = (self.next_ticket as u32).wrapping_sub(self.pending_ticket);
        self.next_ticket.wrapping_sub(behind.into())
    }

    /// Gives the token the pending request's ticket, and its place as the first ordinary request.
    pub(crate) fn push_pending(&mut self, entry: Entry<D>) {
        entry.ticket.set(self.pending_ticket());
        self.len += 1;
        let token = NonNull::from(&*entry);
        self.insert_before_the_ordinary(entry);
        self.first_ordinary = Some(token);
    }

    /// How many tickets have been given out since that of `token`.
    pub(crate) fn pushes_since(&self, token: &Token<D>) -> u64 {
        self.next_ticket.wrapping_sub(token.ticket()) - 1
    }

    pub(crate) fn head(&self) -> Option<&Token<D>> {
        self.tokens.front()
    }

    pub(crate) fn pop(&mut self) -> Option<Entry<D>> {
        let head = NonNull::from(self.head()?);
        // SAFETY: the head is in this list, and so is alive (I4).
        Some(unsafe { self.remove(head.as_ref()) })
    }

    /// # Safety
    ///
    /// `token` is in this list.
    pub(crate) unsafe fn remove(&mut self, token: &Token<D>) -> Entry<D> {
        self.len -= 1;
        if self.first_ordinary == Some(NonNull::from(token)) {
            // SAFETY: the caller says that the token is in this list.
            self.first_ordinary = unsafe { self.tokens.just_after(token) }.map(NonNull::from);
        }
        // SAFETY: as above.
        unsafe { self.tokens.remove(token) }
    }

    /// The token just ahead of `token`.
    ///
    /// # Safety
    ///
    /// `token` is in this list.
    #[cfg(target_os = "linux")]
    pub(crate) unsafe fn just_before(&self, token: &Token<D>) -> Option<&Token<D>> {
        // SAFETY: the caller says that the token is in this list.
        unsafe { self.tokens.just_before(token) }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Token<D>> {
        self.tokens.iter()
    }

    /// The tokens ahead of `token`, from the head on.
    pub(crate) fn before<'a>(&'a self, token: &'a Token<D>) -> impl Iterator<Item = &'a Token<D>> {
        self.iter()
            .take_while(move |other| !std::ptr::eq(*other, token))
    }

    /// The tokens that a new request of this rank would stand behind.
    pub(crate) fn ahead_of(&self, rank: Rank) -> impl Iterator<Item = &Token<D>> {
        self.iter()
            .take_while(move |token| token.terms().rank <= rank)
    }

    /// In the child of a `fork`: empties the list, without touching the tokens.
    pub(crate) fn forget_all(&mut self) {
        *self = Self {
            next_ticket: self.next_ticket,
            ..Self::new()
        };
    }

    #[cfg(all(
        test,
        feature = "_internal",
        target_os = "linux",
        not(fifo_rwlock_loom)
    ))]
    pub(crate) fn skip_to_ticket(&mut self, ticket: u64) {
        self.next_ticket = ticket;
    }
}
