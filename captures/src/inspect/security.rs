//! What Secure SLAC's numbers and signed messages say. Without the feature, little.

#[cfg(feature = "secure")]
mod read {
    use slac::secure::{self, Suite};

    pub(crate) fn signed_message(secured: &mme::Secured) -> Option<mme::Message> {
        secure::peek(secured, None)
    }

    pub(super) fn suite(code: u16) -> Option<&'static str> {
        Suite::from_code(code).map(Suite::name)
    }

    pub(super) fn refusal(status: u8) -> Option<slac::Reason> {
        secure::certificate_refusal(status)
    }
}

#[cfg(not(feature = "secure"))]
mod read {
    pub(crate) fn signed_message(_: &mme::Secured) -> Option<mme::Message> {
        None
    }

    pub(super) fn suite(_: u16) -> Option<&'static str> {
        None
    }

    pub(super) fn refusal(_: u8) -> Option<slac::Reason> {
        None
    }
}

pub(super) use read::signed_message;

pub(super) fn suite_name(code: u16) -> String {
    read::suite(code).map_or_else(|| format!("suite {code}"), str::to_owned)
}

pub(super) fn refusal_sentence(status: u8) -> String {
    read::refusal(status).map_or_else(|| format!("Its status is {status}."), |reason| reason.to_string())
}
