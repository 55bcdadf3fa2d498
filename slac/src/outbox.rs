//! The frames and events that a state machine holds until its caller takes them.

use alloc::collections::VecDeque;
use alloc::vec::Vec;

/// Two bounded queues. In a full one the oldest entry gives way.
pub(crate) struct Outbox<Event> {
    frames: VecDeque<Vec<u8>>,
    events: VecDeque<Event>,
    limit: usize,
    lost_frames: u64,
}

impl<Event> Outbox<Event> {
    /// Holds `limit` frames, and as many events.
    pub(crate) const fn new(limit: usize) -> Self {
        Self { frames: VecDeque::new(), events: VecDeque::new(), limit, lost_frames: 0 }
    }

    pub(crate) fn transmit(&mut self, frame: Vec<u8>) {
        if self.frames.len() == self.limit {
            self.frames.pop_front();
            self.lost_frames += 1;
        }
        self.frames.push_back(frame);
    }

    pub(crate) fn report(&mut self, event: Event) {
        if self.events.len() == self.limit {
            self.events.pop_front();
        }
        self.events.push_back(event);
    }

    pub(crate) fn poll_transmit(&mut self) -> Option<Vec<u8>> {
        self.frames.pop_front()
    }

    pub(crate) fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    pub(crate) fn discard_frames(&mut self) {
        self.frames.clear();
    }

    /// How many frames have given way.
    pub(crate) fn lost_frames(&self) -> u64 {
        self.lost_frames
    }
}
