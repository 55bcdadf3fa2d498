//! The ways in which an attempt can end.

macro_rules! outcomes {
    ($($variant:ident = $code:literal, $meaning:literal, $cause:literal, $remedy:literal;)*) => {
        /// How an attempt ended.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Outcome {
            $(#[doc = $meaning] $variant,)*
        }

        impl Outcome {
            /// Every value.
            pub const ALL: &'static [Self] = &[$(Self::$variant),*];

            /// A stable name in snake case.
            pub const fn code(self) -> &'static str {
                match self {
                    $(Self::$variant => $code,)*
                }
            }

            /// What usually lies behind it, for people. The wording may change.
            pub const fn cause(self) -> &'static str {
                match self {
                    $(Self::$variant => $cause,)*
                }
            }

            /// What to do about it, for people. The wording may change.
            pub const fn remedy(self) -> &'static str {
                match self {
                    $(Self::$variant => $remedy,)*
                }
            }
        }
    };
}

outcomes! {
    Matched = "matched", "A charger sent the key.",
        "The car got the key.",
        "None is needed.";
    Unanswered = "unanswered", "No charger confirmed the car's request.",
        "The charger saw no plug, was matched already, or hears nothing.",
        "Check its pilot input, then run `doctor`.";
    WrongRunId = "wrong_run_id", "The charger answered with a RunID that is not the car's.",
        "The charger does not copy the car's RunID.",
        "Mend the charger's software.";
    BadConfirmation = "bad_confirmation", "The confirmation had a value that cars refuse, and the car did not go on.",
        "CM_SLAC_PARM.CNF has a value that cars refuse.",
        "Send the values of ISO 15118-3.";
    LateAnswer = "late_answer", "The charger answered after the car had stopped waiting.",
        "The charger's host is too slow.",
        "Raise the priority of its SLAC task.";
    NoSounding = "no_sounding", "The car got a good confirmation but did not start sounding.",
        "The confirmation did not reach the car, or the car wants each request answered.",
        "Check the transmit path, and answer every request.";
    CertificateRefused = "certificate_refused", "The charger or the car refused the other's certificate.",
        "The certificate is untrusted, expired or unfit.",
        "Check the roots and the clock.";
    NoSounds = "no_sounds", "The car announced sounds, but none arrived.",
        "The car stopped, or its signal is too faint.",
        "Check the coupling to the pilot.";
    SoundsStopped = "sounds_stopped", "The car stopped in the middle of its sounds, and no report came.",
        "The car was unplugged or reset.",
        "If it recurs, check the pilot contact.";
    NoProfiles = "no_profiles", "The charger's modem measured none of the sounds.",
        "The modem is not set up as a charger's, or hangs.",
        "Check its role with `doctor`.";
    NoReport = "no_report", "The car sounded, but the charger sent no report.",
        "The charger waits for lost sounds, or has no measurement.",
        "Make it report after 600 ms.";
    EmptyReport = "empty_report", "The report held no measurement, and the car did not go on.",
        "The charger got no profiles from its modem.",
        "Check the modem's role with `doctor`.";
    ReportUnanswered = "report_unanswered", "The car did not acknowledge the report.",
        "The report was lost, or the car refuses its values.",
        "Repeat the report, and compare it with a good one.";
    ValidationFailed = "validation_failed", "The car asked for validation, which failed or got no answer.",
        "The charger did not count the car's pilot toggles.",
        "Give it every change between B and C.";
    NotChosen = "not_chosen", "The car was measured but did not ask for the key.",
        "The car found the attenuation too high, or preferred another charger.",
        "Check the cable and the attenuation offset.";
    ChoseOtherCharger = "chose_other_charger", "The car asked a charger for the key that is not in the recording.",
        "A neighbour's car asked its own charger for the key.",
        "None, unless it was plugged in here.";
    Overheard = "overheard", "The car sounded for a charger that is not in the recording.",
        "A neighbour's car sounded for its own charger.",
        "None, unless it was plugged in here.";
    BadMatchRequest = "bad_match_request", "The car asked for the key with a wrong address or RunID.",
        "CM_SLAC_MATCH.REQ has a wrong address or RunID.",
        "Tell the car's maker.";
    KeyWithheld = "key_withheld", "The car asked for the key and got no answer.",
        "The charger had no key ready, or refuses this attenuation.",
        "Check its modem and its ceiling.";
    Incomplete = "incomplete", "The recording ends before the next step was due.",
        "The recording ends too early to tell.",
        "Record for longer.";
    NotRecorded = "not_recorded", "The capture missed the frames that would tell how it ended.",
        "The capture missed the deciding frames.",
        "Record both directions at the charger, with `tcpdump -s 0`.";
    AnsweredOtherCar = "answered_other_car", "The charger never confirmed this car, which followed answers meant for another.",
        "The charger answers an earlier car, and this one ignores the address.",
        "Make the charger answer each request's sender.";
}

impl Outcome {
    /// Whether the recording shows that the attempt failed. It does not for a match, for a neighbour's
    /// car, or where the capture missed the end.
    pub const fn is_failure(self) -> bool {
        !matches!(
            self,
            Self::Matched | Self::ChoseOtherCharger | Self::Overheard | Self::Incomplete | Self::NotRecorded
        )
    }
}

#[cfg(test)]
mod tests {
    use super::Outcome;

    #[test]
    fn the_manual_has_the_cause_and_remedy_of_every_outcome() {
        let manual = include_str!("../../../docs/recordings.md");
        for outcome in Outcome::ALL {
            let row = format!("| `{}` | {} | {} |", outcome.code(), outcome.cause(), outcome.remedy());
            assert!(outcome.cause().ends_with('.') && outcome.remedy().ends_with('.'), "{row}");
            assert!(manual.contains(&row), "{row}");
        }
    }
}
