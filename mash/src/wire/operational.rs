//! The messages of an operational connection. They carry no tag, so their kind is told by shape.

use super::{DecodeError, Map, Operation, Renewal, Spelling, Status, Value};

/// Any message on an operational connection.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Message {
    /// Either side may ask.
    Request(Request),
    /// The answer to a request. Id 0 answers a frame that could not be read.
    Response(Response),
    /// Changed attributes, a heartbeat or an event.
    Notification(Notification),
    /// Keep-alive and closing.
    Control(Control),
    /// A step of certificate renewal.
    Renewal(Renewal, Spelling),
}

/// An operation on one feature of one endpoint.
#[derive(Debug, Clone, PartialEq)]
pub struct Request {
    /// Repeated in the response. Take it from [`MessageIds`].
    pub id: u32,
    /// 0 is the device itself.
    pub endpoint: u8,
    /// One of [`ids::feature`](super::ids::feature).
    pub feature: u8,
    /// What to do.
    pub operation: Operation,
}

/// The answer to a [`Request`].
#[derive(Debug, Clone, PartialEq)]
pub struct Response {
    /// The request's id.
    pub id: u32,
    /// The outcome.
    pub status: Status,
    /// Attributes or a command's results; after an error, its text at key 1.
    pub payload: Map,
}

/// A report to a subscriber.
#[derive(Debug, Clone, PartialEq)]
pub struct Notification {
    /// The id that Subscribe returned.
    pub subscription: u32,
    /// The endpoint that it is about.
    pub endpoint: u8,
    /// The feature that it is about.
    pub feature: u8,
    /// Values by attribute id, or an event with named keys.
    pub values: Map,
}

/// A message about the connection itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Control {
    /// Asks for a pong with the same number.
    Ping(u32),
    /// Answers a ping.
    Pong(u32),
    /// Ends the connection; the peer echoes it.
    Close,
}

/// Hands out request ids, avoiding those that make a response look like another kind of message.
#[derive(Debug, Default)]
pub struct MessageIds(u32);

impl MessageIds {
    /// The next id.
    pub fn take(&mut self) -> u32 {
        self.0 = self.0.wrapping_add(1).max(34);
        self.0
    }
}

impl Response {
    /// A success.
    pub fn success(id: u32, payload: Map) -> Self {
        Self { id, status: Status::SUCCESS, payload }
    }

    /// A refusal, with its reason.
    pub fn error(id: u32, status: Status, text: &str) -> Self {
        Self { id, status, payload: Map::new().with(1, text) }
    }

    /// The reason given for a refusal. From a peer, so not fit to print as it is.
    pub fn error_text(&self) -> Option<&str> {
        self.payload.text(1).filter(|_| self.status != Status::SUCCESS)
    }
}

impl Message {
    /// Decodes one frame.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let mut map = Map::decode(bytes)?;
        if let Some((step, spelling)) = Renewal::from_map(&map) {
            return Ok(Self::Renewal(step, spelling));
        }
        let id = map.optional_int(1, "message id")?.unwrap_or(0);
        let number = || map.optional_int(2, "sequence number").map(|number| number.unwrap_or(0));
        match (id, map.get(3), map.get(4)) {
            (1, None, None) => Ok(Self::Control(Control::Ping(number()?))),
            (2, None, None) => Ok(Self::Control(Control::Pong(number()?))),
            (3, None, None) => Ok(Self::Control(Control::Close)),
            (_, Some(Value::Map(_)), _) | (1.., None | Some(Value::Null), None) => {
                let status = Status(map.optional_int(2, "status")?.unwrap_or(0));
                Ok(Self::Response(Response {
                    id,
                    status,
                    payload: take_map(&mut map, 3).unwrap_or_default(),
                }))
            }
            (0, ..) => Ok(Self::Notification(Notification {
                subscription: map.int(2).ok_or(DecodeError::Field("message id"))?,
                endpoint: map.optional_int(3, "endpoint")?.unwrap_or(0),
                feature: map.int(4).ok_or(DecodeError::Field("feature"))?,
                values: take_map(&mut map, 5).ok_or(DecodeError::Field("message id"))?,
            })),
            _ => request(id, map).map(Self::Request).map_err(|error| match error {
                DecodeError::Field(field) => DecodeError::Request { id, field },
                other => other,
            }),
        }
    }

    /// Encodes one frame.
    pub fn encode(&self) -> Vec<u8> {
        let map = Map::new();
        let nonzero = |number: &u32| Some(*number).filter(|number| *number != 0);
        match self {
            Self::Request(Request { id, endpoint, feature, operation }) => {
                let (code, payload) = operation.to_wire();
                map.with(1, *id).with(2, code).with(3, *endpoint).with(4, *feature).with_some(5, payload)
            }
            Self::Response(Response { id, status, payload }) => {
                // Without a payload, these ids would read as another kind of message.
                let needed = !payload.is_empty() || matches!(id, 0..=3 | 33);
                map.with(1, *id).with(2, status.0).with_some(3, needed.then(|| payload.clone()))
            }
            Self::Notification(Notification { subscription, endpoint, feature, values }) => map
                .with(1, 0)
                .with(2, *subscription)
                .with(3, *endpoint)
                .with(4, *feature)
                .with(5, values.clone()),
            Self::Control(Control::Ping(number)) => map.with(1, 1).with_some(2, nonzero(number)),
            Self::Control(Control::Pong(number)) => map.with(1, 2).with_some(2, nonzero(number)),
            Self::Control(Control::Close) => map.with(1, 3),
            Self::Renewal(step, spelling) => step.to_map(*spelling),
        }
        .encode()
    }
}

fn request(id: u32, mut map: Map) -> Result<Request, DecodeError> {
    let code = map.int(2).ok_or(DecodeError::Field("operation"))?;
    let endpoint = map.optional_int(3, "endpoint")?.unwrap_or(0);
    let feature = map.optional_int(4, "feature")?.unwrap_or(0);
    let operation = Operation::from_wire(code, feature, map.remove(5).unwrap_or_default())?;
    Ok(Request { id, endpoint, feature, operation })
}

fn take_map(map: &mut Map, key: u8) -> Option<Map> {
    if let Some(Value::Map(inner)) = map.remove(key) { Some(inner) } else { None }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn decode(bytes: &str) -> Result<Message, DecodeError> {
        Message::decode(&hex::decode(bytes).unwrap())
    }

    fn ask(id: u32, feature: u8, operation: Operation) -> Message {
        Message::Request(Request { id, endpoint: 0, feature, operation })
    }

    fn examples() -> Vec<(Message, &'static str)> {
        let subscribe = Operation::Subscribe { attributes: vec![2], min_interval_ms: 1, max_interval_ms: 0 };
        let values = Map::new().with(1, Value::Null);
        vec![
            (Message::Control(Control::Ping(0)), "a10101"),
            (Message::Control(Control::Pong(7)), "a201020207"),
            (Message::Control(Control::Close), "a10103"),
            (ask(1, 1, Operation::Read(vec![])), "a40101020103000401"),
            (ask(30, 1, Operation::Read(vec![2])), "a501181e02010300040105a1018102"),
            (ask(5, 1, Operation::Write(values.clone())), "a5010502020300040105a101f6"),
            (ask(5, 1, subscribe), "a5010502030300040105a20181020201"),
            (ask(5, 0, Operation::Unsubscribe(9)), "a5010502030300040005a10109"),
            (
                ask(5, 1, Operation::Invoke { command: 16, parameters: Map::new() }),
                "a5010502040300040105a10110",
            ),
            (Message::Response(Response::success(4, Map::new())), "a201040200"),
            (Message::Response(Response::success(2, Map::new())), "a30102020003a0"),
            (Message::Response(Response::success(33, Map::new())), "a3011821020003a0"),
            (Message::Response(Response::error(0, Status(5), "x")), "a30100020503a1016178"),
            (
                Message::Notification(Notification { subscription: 7, endpoint: 1, feature: 2, values }),
                "a5010002070301040205a101f6",
            ),
            (
                Message::Renewal(Renewal::Request { nonce: vec![1], zone_ca: None }, Spelling::Text),
                "a20170636572745f72656e6577616c5f726571024101",
            ),
        ]
    }

    #[test]
    fn messages_and_their_bytes() {
        for (message, bytes) in examples() {
            assert_eq!(hex::encode(message.encode()), bytes);
            assert_eq!(decode(bytes), Ok(message));
        }
    }

    #[test]
    fn a_read_may_list_its_attributes_bare() {
        assert_eq!(decode("a50105020103000401058102"), Ok(ask(5, 1, Operation::Read(vec![2]))));
    }

    #[test]
    fn a_faulty_request_keeps_its_id() {
        assert_eq!(decode("a40105020903000401"), Err(DecodeError::Request { id: 5, field: "operation" }));
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            cases: 4000,
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn what_decodes_survives_encoding(pick: prop::sample::Index, at: prop::sample::Index, byte: u8) {
            let mut bytes = pick.get(&examples()).0.encode();
            *at.get_mut(&mut bytes) = byte;
            if let Ok(message) = Message::decode(&bytes) {
                prop_assert_eq!(Message::decode(&message.encode()), Ok(message));
            }
        }
    }
}
