//! Entries that are found by a client's id or by a small number.
//!
//! The index holds only the numbers, so that even a million clients' stays in the processor's
//! cache, and finding one costs a single miss: the entry itself.

use std::{
    hash::{BuildHasher, RandomState},
    ops::{Index, IndexMut},
};

use hashbrown::HashTable;
use slab::Slab;

use super::{Client, ClientId, Moment};

#[derive(Debug)]
pub(super) struct Entry {
    pub(super) client: Client,
    pub(super) timer: Moment,
}

#[derive(Debug, Default)]
pub(super) struct Slots {
    index: HashTable<u32>,
    entries: Slab<Entry>,
    hasher: RandomState,
}

impl Slots {
    pub(super) fn find(&self, id: &ClientId) -> Option<usize> {
        let is_it = |&slot: &u32| self.entries[slot as usize].client.id() == id;
        self.index.find(self.hasher.hash_one(id), is_it).map(|&slot| slot as usize)
    }

    /// The client must not be here already.
    pub(super) fn insert(&mut self, client: Client) -> usize {
        let slot = self.entries.insert(Entry { client, timer: Moment::NEVER });
        let hash = |&slot: &u32| self.hasher.hash_one(self.entries[slot as usize].client.id());
        self.index.insert_unique(hash(&(slot as u32)), slot as u32, hash);
        slot
    }

    pub(super) fn remove(&mut self, slot: usize) -> Client {
        let Entry { client, .. } = self.entries.remove(slot);
        let hash = self.hasher.hash_one(client.id());
        if let Ok(found) = self.index.find_entry(hash, |&other| other as usize == slot) {
            found.remove();
        }
        client
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (usize, &Client)> {
        self.entries.iter().map(|(slot, entry)| (slot, &entry.client))
    }

    pub(super) fn clients_mut(&mut self) -> impl Iterator<Item = &mut Client> {
        self.entries.iter_mut().map(|(_, entry)| &mut entry.client)
    }
}

impl Index<usize> for Slots {
    type Output = Entry;

    fn index(&self, slot: usize) -> &Entry {
        &self.entries[slot]
    }
}

impl IndexMut<usize> for Slots {
    fn index_mut(&mut self, slot: usize) -> &mut Entry {
        &mut self.entries[slot]
    }
}
