//! The timers and counters of ISO 15118-3, Annex A.
//!
//! A `TT_` value is how long one side waits, a `TP_` value how soon the other must act, and a `C_` value
//! is a count. They are taken from public implementations that agree, not from the standard's text.

use core::time::Duration;

/// TT_EVSE_SLAC_init, at its longest: from the plug-in to CM_SLAC_PARM.REQ. The shortest is 20 s.
pub const TT_EVSE_SLAC_INIT: Duration = Duration::from_secs(50);
/// TT_match_response: the wait for a confirmation or a response.
pub const TT_MATCH_RESPONSE: Duration = Duration::from_millis(200);
/// TP_match_response: from a request to its confirmation.
pub const TP_MATCH_RESPONSE: Duration = Duration::from_millis(100);
/// TT_match_sequence: the wait for the next request.
pub const TT_MATCH_SEQUENCE: Duration = Duration::from_millis(400);
/// TT_EVSE_match_MNBC: the sounding window, from the first CM_START_ATTEN_CHAR.IND.
pub const TT_EVSE_MATCH_MNBC: Duration = Duration::from_millis(600);
/// TT_EV_atten_results: how long a car collects CM_ATTEN_CHAR.IND, from its first CM_START_ATTEN_CHAR.IND.
pub const TT_EV_ATTEN_RESULTS: Duration = Duration::from_millis(1200);
/// TP_EV_match_session: how soon a car goes on to validate or to ask for the key.
pub const TP_EV_MATCH_SESSION: Duration = Duration::from_millis(500);
/// TT_EVSE_match_session: the wait for CM_VALIDATE.REQ or CM_SLAC_MATCH.REQ.
pub const TT_EVSE_MATCH_SESSION: Duration = Duration::from_secs(10);
/// TT_EVSE_vald_toggle: the longest window for counting pilot toggles.
pub const TT_EVSE_VALD_TOGGLE: Duration = Duration::from_millis(3500);
/// TT_match_join: from CM_SLAC_MATCH.CNF to the link.
pub const TT_MATCH_JOIN: Duration = Duration::from_secs(12);
/// TP_link_ready_notification, at its shortest: from the link to D-LINK_READY. The longest is 1 s.
pub const TP_LINK_READY_NOTIFICATION: Duration = Duration::from_millis(200);
/// TT_matching_rate: a car's pause between two attempts.
pub const TT_MATCHING_RATE: Duration = Duration::from_millis(400);
/// TT_matching_repetition: how long a car begins new attempts.
pub const TT_MATCHING_REPETITION: Duration = Duration::from_secs(10);
/// T_conn_max_comm: how long it may take to set up communication.
pub const T_CONN_MAX_COMM: Duration = Duration::from_secs(8);
/// T_step_EF, at its shortest: how long the pilot stays in E or F to restart a car.
pub const T_STEP_EF: Duration = Duration::from_secs(4);

/// C_EV_match_retry: how often an unanswered message is sent again.
pub const C_EV_MATCH_RETRY: u8 = 2;
/// C_EV_start_atten_char_inds: how many CM_START_ATTEN_CHAR.IND a car sends.
pub const C_EV_START_ATTEN_CHAR_INDS: u8 = 3;
/// C_EV_match_MNBC: how many CM_MNBC_SOUND.IND a car sends.
pub const C_EV_MATCH_MNBC: u8 = 10;
/// C_sequ_retry: how many E/F steps a charger tries on a silent car.
pub const C_SEQU_RETRY: u8 = 2;
/// C_conn_max_match: how many attempts a car has.
pub const C_CONN_MAX_MATCH: u8 = 3;

/// The unit of the time-out fields in CM_SLAC_PARM.CNF, CM_START_ATTEN_CHAR.IND and CM_VALIDATE.REQ.
pub(crate) const TIMEOUT_UNIT: Duration = Duration::from_millis(100);
