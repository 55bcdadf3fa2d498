use core::fmt;

/// Declares an enum whose variants each have a stable code and a sentence, which is also their
/// documentation.
macro_rules! coded_enum {
    ($(#[$meta:meta])* $name:ident { $($variant:ident = $code:literal, $sentence:literal;)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum $name {
            $(#[doc = $sentence] $variant,)*
        }

        impl $name {
            /// Every value.
            pub const ALL: &'static [Self] = &[$(Self::$variant),*];

            /// A stable name in snake case, for programs.
            pub const fn code(self) -> &'static str {
                match self {
                    $(Self::$variant => $code,)*
                }
            }

            /// One sentence, for people. The wording may change.
            pub const fn sentence(self) -> &'static str {
                match self {
                    $(Self::$variant => $sentence,)*
                }
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(self.sentence())
            }
        }
    };
}
pub(crate) use coded_enum;

coded_enum! {
    /// Why an attempt failed, a link ended, or the modem is out of order.
    Reason {
        NoRequest = "no_request", "A car is plugged in, but none has asked to match.";
        NoSounding = "no_sounding", "The car asked to match but did not start sounding.";
        NoSounds = "no_sounds", "The car announced sounds, but none arrived.";
        NoProfiles = "no_profiles", "The car's sounds arrived, but the modem measured none of them.";
        ReportUnanswered = "report_unanswered", "The car did not acknowledge the attenuation report.";
        NotChosen = "not_chosen", "The car was measured but did not ask for the key.";
        ChoseOtherCharger = "chose_other_charger", "The car was measured and chose another charger.";
        WrongCarAddress = "wrong_car_address", "The car asked for the key, but named an address that is not its own.";
        WrongChargerAddress = "wrong_charger_address", "The car asked for the key, but did not name this charger.";
        BadMatchRequest = "bad_match_request", "The car asked for the key with a length or identifier that the profile refuses.";
        AttenuationTooHigh = "attenuation_too_high", "The car's signal is weaker than the ceiling allows.";
        Displaced = "displaced", "Too many cars sounded at once, and this one was the weakest.";
        Restarted = "restarted", "The car abandoned this attempt and began another.";
        TooManyAttempts = "too_many_attempts", "The car has used up the attempts that the strict profile allows.";
        KeyNotReady = "key_not_ready", "The car asked for the key, but the modem had not confirmed one.";
        SecurityRequired = "security_required", "The peer does not offer Secure SLAC, which is required.";
        NoCommonSuite = "no_common_suite", "The two sides share no cipher suite.";
        CertificateMissing = "certificate_missing", "The peer's certificate did not arrive.";
        CertificateUntrusted = "certificate_untrusted", "The peer's certificate does not lead to a trusted root.";
        CertificateExpired = "certificate_expired", "The peer's certificate has expired or is not yet valid.";
        CertificateUnfit = "certificate_unfit", "The peer's certificate is for another role or key usage.";
        ClockNotSet = "clock_not_set", "The clock is not set, so certificate dates cannot be checked.";
        BadSignature = "bad_signature", "A message from the peer had no valid signature.";
        Replayed = "replayed", "The peer repeated signed messages of an earlier run.";
        SigningFailed = "signing_failed", "A message could not be signed or encrypted.";
        LinkTimeout = "link_timeout", "The car got the key but did not join the network.";
        LinkLost = "link_lost", "The modem no longer sees the car.";
        NoWakeUp = "no_wake_up", "The car did not return after the pause.";
        AmplitudeMapFailed = "amplitude_map_failed", "The car or the modem did not accept the amplitude map.";
        UserDataUnanswered = "user_data_unanswered", "The car did not confirm the user data.";
        Unplugged = "unplugged", "The car was unplugged.";
        PilotFault = "pilot_fault", "The pilot went to state E or F.";
        Terminated = "terminated", "A higher layer ended the link.";
        UpperLayerError = "upper_layer_error", "A higher layer reported an error.";
        Reset = "reset", "The connector or its modem was reset on request.";
        InterfaceDown = "interface_down", "The network interface is missing or down.";
        ModemSilent = "modem_silent", "The modem does not answer.";
        KeyRefused = "key_refused", "The modem answers, but keeps missing or refusing the key.";
        ModemInBootloader = "modem_in_bootloader", "The modem is in its bootloader and has no firmware.";
        NewKey = "new_key", "The modem is restarted after each new key, as configured.";
        ModemRestarted = "modem_restarted", "The modem restarted.";
        LouderCarFirst = "louder_car_first", "The car asked for the key, but a much louder car went first.";
    }
}

coded_enum! {
    /// Why a frame was left unanswered. Most causes are normal where cables lie close together.
    DropCause {
        Malformed = "malformed", "The frame is cut off, too long or inconsistent.";
        Unsupported = "unsupported", "The frame is of a type or version that a charger does not use.";
        NotForUs = "not_for_us", "The frame is for another station or VLAN, or is our own.";
        Unoccupied = "unoccupied", "No car is plugged in.";
        AlreadyMatched = "already_matched", "A car is matched already.";
        GaveUp = "gave_up", "The profile allows no further request until the next plug-in or E/F step.";
        UnknownRun = "unknown_run", "The frame belongs to no run that is ready for it.";
        BadField = "bad_field", "A field has a value that is not allowed.";
        RepeatedSound = "repeated_sound", "The sound's counter was seen before, or does not fall where it must.";
        StrayProfile = "stray_profile", "The profile belongs to no accepted sound.";
        EmptyProfile = "empty_profile", "The profile holds no measurement.";
        ForeignModem = "foreign_modem", "The frame comes from a modem other than ours.";
        Unverified = "unverified", "The frame lacks the signature that its run needs.";
        Overflow = "overflow", "A table or queue was full, and an entry gave way.";
    }
}
