//! Requests from the control socket that an integration answers.

use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use tokio::sync::oneshot;

pub(crate) type Fields = Map<String, Value>;

/// On success, a JSON object whose fields join the answer, or `Value::Null` for none.
pub(crate) type Reply = Result<Value, Refusal>;

pub(crate) struct Request {
    pub(crate) command: &'static str,
    /// The request's fields, but for `command` and `id`.
    pub(crate) arguments: Fields,
    pub(super) reply: oneshot::Sender<Reply>,
}

impl Request {
    /// For an enum that is tagged by `command`.
    pub(crate) fn parse<T: DeserializeOwned>(&self) -> Result<T, Refusal> {
        let mut fields = self.arguments.clone();
        fields.insert("command".into(), self.command.into());
        Refusal::unless_parsed(fields)
    }

    pub(crate) fn answer(self, reply: Reply) {
        // The client may have left.
        let _ = self.reply.send(reply);
    }
}

/// Why a request changed nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub(crate) struct Refusal {
    /// A stable word in snake case.
    pub(crate) code: &'static str,
    pub(crate) message: String,
}

impl Refusal {
    pub(crate) fn new(code: &'static str, message: impl ToString) -> Self {
        Self { code, message: message.to_string() }
    }

    pub(crate) fn bad_request(message: impl ToString) -> Self {
        Self::new("bad_request", message)
    }

    pub(crate) fn unless_parsed<T: DeserializeOwned>(arguments: Fields) -> Result<T, Self> {
        serde_json::from_value(Value::Object(arguments)).map_err(Self::bad_request)
    }

    pub(super) fn stopping() -> Self {
        Self::new("stopping", "the agent is stopping")
    }
}
