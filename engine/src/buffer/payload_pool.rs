// SPDX-License-Identifier: MPL-2.0

//! Reuses the memory of payloads that have been played, so that a steady stream allocates nothing.

const MOST_SPARE: usize = 16;
/// Sizes are rounded up to this, so that payloads of a varying size fit each other's memory.
const GRAIN: usize = 256;

pub struct PayloadPool {
    spare: Vec<Vec<u8>>,
}

impl Default for PayloadPool {
    fn default() -> Self {
        Self {
            spare: Vec::with_capacity(MOST_SPARE),
        }
    }
}

impl PayloadPool {
    #[inline]
    pub fn copy(&mut self, payload: &[u8]) -> Vec<u8> {
        let size = payload.len().next_multiple_of(GRAIN);
        // Far larger memory would escape the buffer's bound, which goes by the payloads' sizes.
        let mut copy = match self.spare.pop() {
            Some(spare) if (payload.len()..=2 * size).contains(&spare.capacity()) => spare,
            _ => Vec::with_capacity(size),
        };
        copy.clear();
        copy.extend_from_slice(payload);
        copy
    }

    #[inline]
    pub fn recycle(&mut self, payload: Vec<u8>) {
        if self.spare.len() < MOST_SPARE {
            self.spare.push(payload);
        }
    }
}
