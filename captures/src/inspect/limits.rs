//! The time-outs of ISO 15118-3 Annex A: how long the other side waits for each step.

pub(crate) use slac::timing::{
    TT_EV_ATTEN_RESULTS, TT_EVSE_MATCH_MNBC, TT_EVSE_MATCH_SESSION, TT_MATCH_JOIN, TT_MATCH_RESPONSE,
    TT_MATCH_SEQUENCE,
};
