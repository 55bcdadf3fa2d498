//! How real cars depart from the textbook, done to the frames of a textbook car.

use std::time::Duration;

use mme::{Frame, Header, Message, MmType, StationId};

use crate::dice::Dice;

const REPEAT_GAP: Duration = Duration::from_millis(10);
const STALL: Duration = Duration::from_millis(105);
const SHORT_SOUND_LEN: usize = 64;

/// A way in which a real car departs from the textbook. Signed messages are left as they are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Habit {
    /// Appends 14 bytes of garbage to each SLAC frame.
    TrailingGarbage,
    /// Sends each request a second time after 10 ms, answered or not.
    DoubleRequest,
    /// Fills the random field of each sound with 0xFF.
    ConstantSounds,
    /// Ends each sound seven bytes early.
    ShortSounds,
    /// Counts its ten sounds from 0 up to 9.
    CountsUpward,
    /// Stalls before its ninth sound, and sends the tenth right after it.
    LateNinthSound,
    /// Fills its identifier, which should be zero, with 0xAA.
    FilledIdentifier,
    /// Takes a new address at each plug-in.
    RandomAddress,
}

/// The frames that go out in place of `frame`, each with its delay.
pub(crate) fn apply(
    habits: &[Habit],
    mut frame: Vec<u8>,
    sound_gap: Duration,
    dice: &mut Dice,
) -> impl Iterator<Item = (Duration, Vec<u8>)> + use<> {
    let has = |habit| habits.contains(&habit);
    let (mut delay, mut repeat) = (Duration::ZERO, None);
    if let Some(mut plain) = if habits.is_empty() { None } else { plain_slac(&frame) } {
        match &mut plain.message {
            Message::MnbcSoundInd(sound) => {
                if has(Habit::LateNinthSound) && sound.count < 2 {
                    delay = if sound.count == 1 { STALL } else { STALL.saturating_sub(sound_gap) };
                }
                if has(Habit::CountsUpward) {
                    sound.count = 9u8.saturating_sub(sound.count);
                }
                if has(Habit::ConstantSounds) {
                    sound.random = [0xFF; 16];
                }
            }
            Message::SlacMatchReq(request) if has(Habit::FilledIdentifier) => {
                request.pev_id = StationId([0xAA; 17]);
            }
            _ => {}
        }
        frame = plain.encode();
        match plain.message.mmtype() {
            MmType::MNBC_SOUND_IND if has(Habit::ShortSounds) => frame.truncate(SHORT_SOUND_LEN),
            MmType::SLAC_PARM_REQ if has(Habit::DoubleRequest) => repeat = Some((REPEAT_GAP, frame.clone())),
            _ => {}
        }
        if has(Habit::TrailingGarbage) {
            frame.extend(dice.bytes::<14>());
        }
    }
    std::iter::once((delay, frame)).chain(repeat)
}

fn plain_slac(frame: &[u8]) -> Option<Frame> {
    Header::parse(frame).ok().filter(|header| header.mmtype.is_slac())?;
    Frame::decode(frame)
        .ok()
        .filter(|frame| !matches!(frame.message, Message::Fragment(_) | Message::Secured(_)))
}
