//! The `[slac]` section. A key that is left out keeps the value it had.

use std::time::Duration;

use serde::Deserialize;

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Settings {
    profile: Option<Profile>,
    strict: Option<bool>,
    attenuation_offset_db: Option<i8>,
    attenuation_ceiling_db: Option<u8>,
    louder_car_margin_db: Option<u8>,
    bench_attenuation_db: Option<u8>,
    report_delay_ms: Option<Millis>,
    validation: Option<Validation>,
    restart_while_linked: Option<bool>,
    ef_retries: Option<u8>,
    amplitude_map: Option<Vec<u8>>,
    timers: Timers,
    modem: Modem,
    link: Link,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Timers {
    first_request_ms: Option<Millis>,
    match_sequence_ms: Option<Millis>,
    sounding_ms: Option<Millis>,
    match_response_ms: Option<Millis>,
    match_session_ms: Option<Millis>,
    match_join_ms: Option<Millis>,
    wake_up_ms: Option<Millis>,
    unplug_ms: Option<Millis>,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Modem {
    kind: Option<ModemKind>,
    key_result: Option<KeyResult>,
    reset: Option<ResetPolicy>,
    refresh_key: Option<bool>,
    key_timeout_ms: Option<Millis>,
    idle_check_ms: Option<Millis>,
    address: Option<Address>,
    settle_time_ms: Option<Millis>,
    reset_delay_ms: Option<Millis>,
    reset_wait_ms: Option<Millis>,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Link {
    supervise: Option<bool>,
    poll_interval_ms: Option<Millis>,
    loss_polls: Option<u8>,
    ef_step_on_loss: Option<bool>,
    ef_step_on_timeout: Option<bool>,
    detect: Option<bool>,
}

impl Settings {
    pub(super) fn force_profile(&mut self, profile: Profile) {
        self.profile = Some(profile);
        self.strict = None;
    }

    pub(super) fn apply(&self, config: &mut slac::Config) {
        if let Some(profile) = self.profile {
            profile.apply(config);
        }
        set(&mut config.strict, self.strict);
        set(&mut config.attenuation_offset_db, self.attenuation_offset_db);
        set(&mut config.attenuation_ceiling_db, self.attenuation_ceiling_db);
        set(&mut config.louder_car_margin_db, self.louder_car_margin_db);
        set(&mut config.bench_attenuation_db, self.bench_attenuation_db);
        set(&mut config.report_delay, self.report_delay_ms);
        set(&mut config.validation, self.validation);
        set(&mut config.restart_while_linked, self.restart_while_linked);
        set(&mut config.ef_retries, self.ef_retries);
        set(&mut config.amplitude_map, self.amplitude_map.clone());

        let Self { timers, modem, link, .. } = self;
        set(&mut config.timers.first_request, timers.first_request_ms);
        set(&mut config.timers.match_sequence, timers.match_sequence_ms);
        set(&mut config.timers.sounding, timers.sounding_ms);
        set(&mut config.timers.match_response, timers.match_response_ms);
        set(&mut config.timers.match_session, timers.match_session_ms);
        set(&mut config.timers.match_join, timers.match_join_ms);
        set(&mut config.timers.wake_up, timers.wake_up_ms);
        set(&mut config.timers.unplug, timers.unplug_ms);

        set(&mut config.modem.kind, modem.kind.map(slac::ModemKind::from));
        set(&mut config.modem.key_result, modem.key_result);
        set(&mut config.modem.reset, modem.reset);
        set(&mut config.modem.refresh_key, modem.refresh_key);
        set(&mut config.modem.key_timeout, modem.key_timeout_ms);
        set(&mut config.modem.idle_check, modem.idle_check_ms);
        set(&mut config.modem.address, modem.address.map(|Address(mac)| mac));
        set(&mut config.modem.settle_time, modem.settle_time_ms);
        set(&mut config.modem.reset_delay, modem.reset_delay_ms);
        set(&mut config.modem.reset_wait, modem.reset_wait_ms);

        set(&mut config.link.supervise, link.supervise);
        set(&mut config.link.poll_interval, link.poll_interval_ms);
        set(&mut config.link.loss_polls, link.loss_polls);
        set(&mut config.link.ef_step_on_loss, link.ef_step_on_loss);
        set(&mut config.link.ef_step_on_timeout, link.ef_step_on_timeout);
        set(&mut config.link.detect, link.detect);
    }
}

/// [`slac::Profile`], as files and flags spell it.
#[derive(Clone, Copy, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Profile {
    /// Match every car that can safely be matched
    Tolerant,
    /// Pass the SLAC cases of ISO 15118-5, and be tolerant in all else
    Certified,
    /// Follow the letter of Green PHY and ISO 15118-3, which turns some real cars away
    Strict,
}

impl Profile {
    /// It replaces a `strict` from a wider section too.
    pub(crate) fn apply(self, config: &mut slac::Config) {
        config.strict = false;
        config.profile = match self {
            Self::Tolerant => slac::Profile::Tolerant,
            Self::Certified => slac::Profile::Certified,
            Self::Strict => slac::Profile::Strict,
        };
    }
}

fn set<T>(setting: &mut T, value: Option<impl Into<T>>) {
    if let Some(value) = value {
        *setting = value.into();
    }
}

#[derive(Clone, Copy, Deserialize)]
#[serde(transparent)]
struct Millis(u32);

impl From<Millis> for Duration {
    fn from(Millis(millis): Millis) -> Self {
        Self::from_millis(millis.into())
    }
}

#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
struct Address(mme::MacAddr);

impl TryFrom<String> for Address {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        crate::net::parse_mac(&text).map(Self)
    }
}

/// Spells an enum of `slac`, which knows nothing of files, in snake case.
macro_rules! words {
    ($($name:ident { $($variant:ident),* })*) => {$(
        #[derive(Clone, Copy, Deserialize)]
        #[serde(rename_all = "snake_case")]
        enum $name {
            $($variant),*
        }

        impl From<$name> for slac::$name {
            fn from(word: $name) -> Self {
                match word {
                    $($name::$variant => Self::$variant),*
                }
            }
        }
    )*};
}

words! {
    Validation { Toggles, NotRequired, Unsupported }
    ModemKind { Qualcomm, Lumissil, Vertexcom }
    KeyResult { ByKind, Zero, One, Either }
    ResetPolicy { Never, OnFailure, AfterEachKey }
}
