//! Lets an attenuation profile through only if its sound verified.
//!
//! The modem makes a profile of every sound frame, forged or not, and names only the sender's address in
//! it. So order is all that ties the two together, and whatever order leaves in doubt is dropped.

use alloc::vec::Vec;
use core::time::Duration;

use crate::Instant;

/// A car's sounds are at least 20 ms apart. Two that are handled closer together than this were queued.
const SOUND_GAP: Duration = Duration::from_millis(15);
/// With more sounds than this awaiting their profiles, nothing passes for the rest of the run.
const MAX_WAITING: usize = 32;

#[derive(Default)]
pub(super) struct ProfileGate {
    /// For each sound frame that awaits its profile, whether it verified.
    sounds: Vec<bool>,
    /// Profiles that cannot be assigned until there is one for each sound.
    profiles: Vec<Vec<u8>>,
    latest_verified: Instant,
}

impl ProfileGate {
    pub(super) fn sound(&mut self, now: Instant, verified: bool) {
        if self.sounds.len() > MAX_WAITING {
            return;
        }
        // Only the car's own pace shows that a profile is lost. The time since a forged sound shows
        // nothing, since the forger can keep us busy for as long.
        if verified {
            let previous = self.sounds.iter().rposition(|&verified| verified);
            if let Some(previous) = previous.filter(|_| now - self.latest_verified > SOUND_GAP) {
                self.sounds.drain(..=previous);
                self.profiles.clear();
            }
            self.latest_verified = now;
        }
        self.sounds.push(verified);
    }

    /// Takes a profile frame, and returns a verified sound's if one is now beyond doubt.
    pub(super) fn profile(&mut self, frame: &[u8]) -> Option<Vec<u8>> {
        if self.sounds.is_empty() || self.sounds.len() > MAX_WAITING {
            return None;
        }
        if self.sounds.iter().all(|&verified| verified) {
            self.sounds.pop();
            return Some(frame.to_vec());
        }
        self.profiles.push(frame.to_vec());
        if self.profiles.len() < self.sounds.len() {
            return None;
        }
        let pairs = self.sounds.drain(..).zip(self.profiles.drain(..));
        pairs.filter_map(|(verified, profile)| verified.then_some(profile)).next_back()
    }
}

#[cfg(test)]
mod tests {
    use alloc::string::String;

    use super::*;

    /// `+` is a verified sound, `-` another, a space 20 ms, and a letter a profile. Returns what passed.
    fn passed(script: &str) -> String {
        let (mut gate, mut now) = (ProfileGate::default(), Instant::ZERO);
        let mut passed = Vec::new();
        for step in script.bytes() {
            match step {
                b'+' | b'-' => gate.sound(now, step == b'+'),
                b' ' => now += Duration::from_millis(20),
                profile => passed.extend(gate.profile(&[profile]).unwrap_or_default()),
            }
        }
        String::from_utf8(passed).unwrap()
    }

    #[test]
    fn each_verified_sound_lets_one_profile_through() {
        assert_eq!(passed("x +Ax +B ++CDx + E"), "ABCDE");
    }

    #[test]
    fn a_forged_sounds_profile_is_dropped_in_any_interleaving() {
        assert_eq!(passed("-x+A +B-x +-Cx -+xD -+-xEx -+x-Fx"), "ABCDEF");
    }

    #[test]
    fn a_host_that_was_kept_busy_does_not_credit_the_forged_profile() {
        assert_eq!(passed("+A -   +xB"), "AB");
    }

    #[test]
    fn a_lost_profile_does_not_shift_a_forged_one_into_its_place() {
        assert_eq!(passed("+-x +y +A + +B -+x +C"), "ABC");
    }

    #[test]
    fn a_burst_beyond_the_bound_closes_the_gate() {
        let burst = ["+A +", &"-".repeat(40), &"x".repeat(41), " +y"].concat();
        assert_eq!(passed(&burst), "A");
    }
}
