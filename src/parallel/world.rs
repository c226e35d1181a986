//! The ranks of a run and the collective operations between them.
//!
//! A function marked *collective* must be called by every rank, in the same order. With one rank no
//! message is sent, so [`World::alone`] works without MPI.

use std::cell::Cell;
use std::collections::BTreeMap;

use bytemuck::{Pod, cast_slice, cast_slice_mut, zeroed_vec};
use mpi::collective::SystemOperation;
use mpi::datatype::PartitionMut;
use mpi::topology::SimpleCommunicator;
use mpi::traits::*;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};

/// The tag of messages between known neighbours. [`World::route`] alternates between the next two.
const NEIGHBOUR_TAG: i32 = 0;

/// What one rank has sent so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Traffic {
    pub messages: u64,
    pub bytes: u64,
    /// Operations that involve every rank.
    pub reductions: u64,
}

/// This rank's view of the run.
pub struct World {
    /// `None` without MPI.
    comm: Option<SimpleCommunicator>,
    rank: usize,
    size: usize,
    traffic: Cell<Traffic>,
    routes: Cell<i32>,
}

/// Groups items by the rank that they are for, in the form that [`World::route`] takes.
pub fn by_rank<T>(items: impl IntoIterator<Item = (usize, T)>) -> Vec<(usize, Vec<T>)> {
    let mut groups = BTreeMap::<usize, Vec<T>>::new();
    for (rank, item) in items {
        groups.entry(rank).or_default().push(item);
    }
    groups.into_iter().collect()
}

impl World {
    /// One rank, without MPI.
    pub fn alone() -> Self {
        Self { comm: None, rank: 0, size: 1, traffic: Cell::default(), routes: Cell::new(0) }
    }

    /// The ranks of `comm`. MPI must be initialised.
    pub fn new(comm: SimpleCommunicator) -> Self {
        Self { rank: comm.rank() as usize, size: comm.size() as usize, comm: Some(comm), ..Self::alone() }
    }

    pub fn rank(&self) -> usize {
        self.rank
    }

    pub fn size(&self) -> usize {
        self.size
    }

    /// Whether this is rank 0, which speaks and writes for all.
    pub fn is_root(&self) -> bool {
        self.rank == 0
    }

    /// The communicator, for libraries that send their own messages. `None` without MPI.
    pub fn communicator(&self) -> Option<&SimpleCommunicator> {
        self.comm.as_ref()
    }

    pub fn traffic(&self) -> Traffic {
        self.traffic.get()
    }

    fn record(&self, messages: usize, bytes: usize, reductions: u64) {
        let old = self.traffic.get();
        self.traffic.set(Traffic {
            messages: old.messages + messages as u64,
            bytes: old.bytes + bytes as u64,
            reductions: old.reductions + reductions,
        });
    }

    /// The communicator for one collective operation, or `None` when there is no other rank.
    fn collective(&self) -> Option<&SimpleCommunicator> {
        self.comm.as_ref().filter(|_| self.size > 1).inspect(|_| self.record(0, 0, 1))
    }

    fn reduce<T: Equivalence + Copy>(&self, values: &mut [T], operation: SystemOperation) {
        if let Some(comm) = self.collective() {
            let own = values.to_vec();
            comm.all_reduce_into(&own[..], values, operation);
        }
    }

    /// Replaces each value by its sum over the ranks. *Collective.*
    pub fn sum_each<T: Equivalence + Copy>(&self, values: &mut [T]) {
        self.reduce(values, SystemOperation::sum());
    }

    /// Replaces each value by its largest over the ranks. *Collective.*
    pub fn max_each<T: Equivalence + Copy>(&self, values: &mut [T]) {
        self.reduce(values, SystemOperation::max());
    }

    /// *Collective.*
    pub fn sum<T: Equivalence + Copy>(&self, value: T) -> T {
        let mut values = [value];
        self.sum_each(&mut values);
        values[0]
    }

    /// *Collective.*
    pub fn max<T: Equivalence + Copy>(&self, value: T) -> T {
        let mut values = [value];
        self.max_each(&mut values);
        values[0]
    }

    /// Whether `flag` is set on some rank. *Collective.*
    pub fn any(&self, flag: bool) -> bool {
        self.max(u32::from(flag)) > 0
    }

    /// The sum of `count` over the ranks before this one. *Collective.*
    pub fn offset(&self, count: u64) -> u64 {
        let mut through = count;
        if let Some(comm) = self.collective() {
            comm.scan_into(&count, &mut through, SystemOperation::sum());
        }
        through - count
    }

    /// The `values` of rank `from`, on every rank. *Collective.*
    pub fn broadcast<T: Pod>(&self, from: usize, mut values: Vec<T>) -> Vec<T> {
        if let Some(comm) = self.collective() {
            let root = comm.process_at_rank(from as i32);
            let mut length = values.len() as u64;
            root.broadcast_into(&mut length);
            values.resize(length as usize, T::zeroed());
            root.broadcast_into(cast_slice_mut::<T, u8>(&mut values));
        }
        values
    }

    /// Every rank's `values`, joined in rank order. *Collective.*
    pub fn gather_all<T: Pod>(&self, values: &[T]) -> Vec<T> {
        let Some(comm) = self.collective() else { return values.to_vec() };
        let mut counts = vec![0i32; self.size];
        comm.all_gather_into(&(size_of_val(values) as i32), &mut counts[..]);
        let starts: Vec<i32> =
            counts.iter().scan(0, |sum, n| Some(std::mem::replace(sum, *sum + n))).collect();
        let mut all = zeroed_vec::<T>(counts.iter().sum::<i32>() as usize / size_of::<T>());
        let mut parts = PartitionMut::new(cast_slice_mut::<T, u8>(&mut all), counts, starts);
        comm.all_gather_varcount_into(cast_slice::<T, u8>(values), &mut parts);
        all
    }

    /// The value of the lowest rank that has one. *Collective.*
    pub fn first<T: Pod>(&self, value: Option<T>) -> Option<T> {
        self.gather_all(value.as_slice()).first().copied()
    }

    /// Fails on every rank, with the lowest rank's error, if `result` is an error on any. *Collective.*
    pub fn agree<T>(&self, result: Result<T>) -> Result<T> {
        let failed = self.max(if result.is_err() { (self.size - self.rank) as u64 } else { 0 });
        if failed == 0 {
            return result;
        }
        let encode = |e: Error| [&[u8::from(e.is_bad_input())], e.to_string().as_bytes()].concat();
        let bytes = self.broadcast(self.size - failed as usize, result.err().map(encode).unwrap_or_default());
        let message = String::from_utf8_lossy(&bytes[1..]);
        Err(if bytes[0] == 1 { Error::input(message) } else { Error::run(message) })
    }

    /// Runs `job` on rank 0 and gives every rank its outcome. *Collective.*
    pub fn on_root<T>(&self, job: impl FnOnce() -> Result<T>) -> Result<T>
    where
        T: Serialize + for<'a> Deserialize<'a>,
    {
        if self.size == 1 {
            return job();
        }
        let garbled = |e: serde_json::Error| Error::run(format!("cannot pass a value between ranks: {e}"));
        let encoded = if self.is_root() {
            job().and_then(|v| serde_json::to_vec(&v).map_err(garbled))
        } else {
            Ok(vec![])
        };
        serde_json::from_slice(&self.broadcast(0, self.agree(encoded)?)).map_err(garbled)
    }

    /// Sends and fills buffers whose lengths both sides know, and runs `meanwhile` while they travel.
    /// Only the ranks named take part.
    pub fn swap<T: Pod, R>(
        &self,
        sends: &[(usize, &[T])],
        receives: &mut [(usize, &mut [T])],
        meanwhile: impl FnOnce() -> R,
    ) -> R {
        let Some(comm) = self.comm.as_ref().filter(|_| sends.len() + receives.len() > 0) else {
            return meanwhile();
        };
        self.record(sends.len(), sends.iter().map(|(_, data)| size_of_val(*data)).sum(), 0);
        mpi::request::scope(|scope| {
            let mut requests = Vec::with_capacity(sends.len() + receives.len());
            for (rank, data) in receives {
                let (peer, bytes) = (comm.process_at_rank(*rank as i32), cast_slice_mut::<T, u8>(data));
                requests.push(peer.immediate_receive_into_with_tag(scope, bytes, NEIGHBOUR_TAG));
            }
            for (rank, data) in sends {
                let (peer, bytes) = (comm.process_at_rank(*rank as i32), cast_slice::<T, u8>(data));
                requests.push(peer.immediate_send_with_tag(scope, bytes, NEIGHBOUR_TAG));
            }
            let result = meanwhile();
            requests.into_iter().for_each(|request| request.wait_without_status());
            result
        })
    }

    /// Delivers each `(rank, message)`, at most one for each rank, to ranks that do not know who
    /// writes to them. Returns the non-empty messages received, in the senders' order. *Collective.*
    ///
    /// Synchronous sends and a non-blocking barrier (the NBX algorithm of Hoefler, Siebert and
    /// Lumsdaine) make the cost that of the messages and one barrier, whatever the number of ranks.
    pub fn route<T: Pod>(&self, mut messages: Vec<(usize, Vec<T>)>) -> Vec<(usize, Vec<T>)> {
        messages.retain(|(_, data)| !data.is_empty());
        let (mut received, outgoing): (Vec<_>, Vec<_>) = messages.into_iter().partition(|m| m.0 == self.rank);
        let Some(comm) = self.collective() else { return received };
        self.record(outgoing.len(), outgoing.iter().map(|(_, data)| size_of_val(&data[..])).sum(), 0);
        // A rank can be one call ahead of another, never two.
        let tag = NEIGHBOUR_TAG + 1 + self.routes.replace(1 - self.routes.get());
        mpi::request::scope(|scope| {
            let mut sending = Vec::new();
            for (rank, data) in &outgoing {
                let (peer, bytes) = (comm.process_at_rank(*rank as i32), cast_slice::<T, u8>(data));
                sending.push(peer.immediate_synchronous_send_with_tag(scope, bytes, tag));
            }
            let mut barrier = None;
            loop {
                while let Some((message, status)) = comm.any_process().immediate_matched_probe_with_tag(tag) {
                    let mut data =
                        zeroed_vec::<T>(status.count(u8::equivalent_datatype()) as usize / size_of::<T>());
                    message.matched_receive_into(cast_slice_mut::<T, u8>(&mut data));
                    received.push((status.source_rank() as usize, data));
                }
                sending = sending.into_iter().filter_map(|request| request.test().err()).collect();
                if sending.is_empty() {
                    match barrier.take().unwrap_or_else(|| comm.immediate_barrier()).test() {
                        Ok(_) => break,
                        Err(pending) => barrier = Some(pending),
                    }
                }
            }
        });
        // This sort is compiled once for all types of message.
        received.sort_by_cached_key(|(rank, _)| *rank);
        received
    }
}
