//! IEEE 802.1D user priorities, as Green PHY's tables 13-1 and 13-2 map them.
//!
//! ```
//! use mme::priority::{ApplicationClass, GREEN_PHY_CLASSES, traffic_class};
//!
//! assert_eq!(traffic_class(ApplicationClass::Voice.user_priority(), GREEN_PHY_CLASSES), Some(3));
//! ```

use core::fmt;
use core::str::FromStr;

/// The number of traffic classes in Green PHY: its channel access priorities CAP0 to CAP3.
pub const GREEN_PHY_CLASSES: u8 = 4;

/// By number of classes, then by user priority.
const TRAFFIC_CLASSES: [[u8; 8]; 8] = [
    [0, 0, 0, 0, 0, 0, 0, 0],
    [0, 0, 0, 0, 1, 1, 1, 1],
    [0, 0, 0, 0, 1, 1, 2, 2],
    [1, 0, 0, 1, 2, 2, 3, 3],
    [1, 0, 0, 1, 2, 3, 4, 4],
    [1, 0, 0, 2, 3, 4, 5, 5],
    [1, 0, 0, 2, 3, 4, 5, 6],
    [2, 0, 1, 3, 4, 5, 6, 7],
];

/// The traffic class of a user priority (0 to 7) on a medium with 1 to 8 classes; `None` outside those
/// ranges. A higher class is served first.
pub fn traffic_class(user_priority: u8, classes: u8) -> Option<u8> {
    TRAFFIC_CLASSES.get(usize::from(classes.checked_sub(1)?))?.get(usize::from(user_priority)).copied()
}

/// A kind of traffic. It prints and parses as its name in lower case with dashes, such as `best-effort`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum ApplicationClass {
    /// What keeps the network itself running.
    NetworkControl,
    /// Less than 10 ms of delay.
    Voice,
    /// Video or audio: less than 100 ms of delay.
    Video,
    /// Applications under admission control.
    ControlledLoad,
    /// Best effort for the most important users.
    ExcellentEffort,
    /// Ordinary traffic, and the default.
    BestEffort,
    /// Bulk transfers that should disturb nobody.
    Background,
}

const BY_USER_PRIORITY: [(ApplicationClass, &str); 8] = [
    (ApplicationClass::BestEffort, "best-effort"),
    (ApplicationClass::Background, "background"),
    (ApplicationClass::Background, "background"),
    (ApplicationClass::ExcellentEffort, "excellent-effort"),
    (ApplicationClass::ControlledLoad, "controlled-load"),
    (ApplicationClass::Video, "video"),
    (ApplicationClass::Voice, "voice"),
    (ApplicationClass::NetworkControl, "network-control"),
];

impl ApplicationClass {
    /// The class that a user priority stands for, or `None` above 7.
    pub fn from_user_priority(user_priority: u8) -> Option<Self> {
        BY_USER_PRIORITY.get(usize::from(user_priority)).map(|(class, _)| *class)
    }

    /// The user priority to send with. Background may use 1 or 2, and gets 1.
    pub fn user_priority(self) -> u8 {
        BY_USER_PRIORITY.iter().take_while(|(class, _)| *class != self).count() as u8
    }
}

impl fmt::Display for ApplicationClass {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(BY_USER_PRIORITY[usize::from(self.user_priority())].1)
    }
}

/// Text names no [`ApplicationClass`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error(
    "expected background, best-effort, excellent-effort, controlled-load, video, voice or network-control"
)]
#[non_exhaustive]
pub struct UnknownClass;

impl FromStr for ApplicationClass {
    type Err = UnknownClass;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let name = text.trim().to_ascii_lowercase().replace(['_', ' '], "-");
        let name = if name == "audio" { "video" } else { &name };
        BY_USER_PRIORITY.iter().find(|(_, known)| *known == name).map(|(class, _)| *class).ok_or(UnknownClass)
    }
}
