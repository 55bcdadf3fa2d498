//! What the rest of the connector may ask about a run. Nothing here changes one.

use core::cmp::Reverse;

use super::{ActiveRun, Step};
use crate::connector::sounding::Sounding;
use crate::{Attenuation, Config, Instant, Reason, State};

impl Step {
    /// For the log.
    pub(super) fn name(&self) -> &'static str {
        match self {
            Self::WaitStartAttenChar => "WaitStartAttenChar",
            Self::WaitFirstSound { .. } => "WaitFirstSound",
            Self::Sounding(_) => "Sounding",
            Self::DelayAttenChar(_) => "DelayAttenChar",
            Self::WaitAttenCharRsp(_) => "WaitAttenCharRsp",
            Self::WaitMatchReq => "WaitMatchReq",
            Self::WaitValidateStep2 { .. } => "WaitValidateStep2",
            Self::CountToggles { .. } => "CountToggles",
            Self::WaitKey => "WaitKey",
            Self::WaitLouderCar { .. } => "WaitLouderCar",
            Self::WaitLink { .. } => "WaitLink",
            Self::LinkUnknown => "LinkUnknown",
            Self::Linked { .. } => "Linked",
            Self::Paused { .. } => "Paused",
            Self::Failed(_) => "Failed",
        }
    }

    /// The toggles so far. They count from the first step on, since a car's second step may be late.
    pub(super) fn toggles(&self) -> u8 {
        match *self {
            Self::WaitValidateStep2 { toggles, .. } | Self::CountToggles { toggles } => toggles,
            _ => 0,
        }
    }
}

impl ActiveRun {
    pub(in crate::connector) fn step_name(&self) -> &'static str {
        self.step.name()
    }

    /// The connector's state as far as this run decides it.
    pub(in crate::connector) fn state(&self) -> State {
        match self.step {
            Step::WaitLink { .. } | Step::LinkUnknown => State::Matched,
            Step::Linked { .. } => State::Linked,
            Step::Paused { .. } => State::Paused,
            _ => State::Matching,
        }
    }

    pub(in crate::connector) fn next_timeout(&self) -> Option<Instant> {
        self.timers.next()
    }

    /// Why the run is over, if it is.
    pub(in crate::connector) fn failure(&self) -> Option<Reason> {
        match self.step {
            Step::Failed(reason) => Some(reason),
            _ => None,
        }
    }

    /// Whether no event has told of its failure.
    pub(in crate::connector) fn is_under_way(&self) -> bool {
        !self.reported.failure
    }

    pub(in crate::connector) fn has_announced_sounds(&self) -> bool {
        matches!(self.step, Step::WaitFirstSound { .. })
    }

    pub(in crate::connector) fn sounding(&self) -> Option<&Sounding> {
        match &self.step {
            Step::Sounding(sounding) => Some(sounding),
            _ => None,
        }
    }

    /// The attenuation, once the car has been sent it.
    pub(in crate::connector) fn attenuation(&self) -> Option<&Attenuation> {
        self.attenuation.as_ref()
    }

    pub(in crate::connector) fn is_validating(&self) -> bool {
        matches!(self.step, Step::WaitValidateStep2 { .. } | Step::CountToggles { .. })
    }

    pub(in crate::connector) fn awaits_key(&self) -> bool {
        matches!(self.step, Step::WaitKey)
    }

    pub(in crate::connector) fn awaits_louder_car(&self) -> bool {
        matches!(self.step, Step::WaitLouderCar { .. })
    }

    /// Whether the modem has shown the link, even if D-LINK_READY is still held back.
    pub(in crate::connector) fn has_link(&self) -> bool {
        matches!(self.step, Step::Linked { .. } | Step::WaitLink { up_since: Some(_), .. })
    }

    pub(in crate::connector) fn awaits_link(&self) -> bool {
        matches!(self.step, Step::WaitLink { .. })
    }

    /// The mean in dB that a report would have now, until the report is out.
    pub(in crate::connector) fn unreported_mean_db(&self, config: &Config) -> Option<f32> {
        match &self.step {
            Step::Sounding(sounding) => sounding.mean(config).ok().map(|mean| mean.mean_db()),
            Step::DelayAttenChar(attenuation) => Some(attenuation.mean_db()),
            _ => None,
        }
    }

    /// Orders runs from the least deserving: those that failed, then unmeasured ones, then faint ones.
    pub(in crate::connector) fn rank(&self) -> impl Ord + use<> {
        let (mean_db, sounds) = match (&self.step, &self.attenuation) {
            (Step::Sounding(sounding), _) => (sounding.mean_db_so_far(), sounding.sounds()),
            (Step::DelayAttenChar(attenuation), _) | (_, Some(attenuation)) => {
                (Some(attenuation.mean_db() as u32), attenuation.sounds)
            }
            _ => (None, 0),
        };
        (self.is_under_way(), mean_db.map(Reverse), sounds)
    }
}
