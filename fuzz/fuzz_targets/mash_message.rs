//! No MASH frame causes a panic, and whatever decodes comes back the same once encoded.
#![no_main]

use mash::wire::{CertExpiring, Commissioning, MAX_FRAME, Message, Operation, RemoveZone, Request, Value};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let frame = &input[..input.len().min(MAX_FRAME)];
    if let Ok(value) = Value::decode(frame) {
        assert_eq!(Value::decode(&value.encode()), Ok(value));
    }
    if let Ok(message) = Commissioning::decode(frame) {
        assert_eq!(Commissioning::decode(&message.encode()), Ok(message));
    }
    if let Ok(message) = Message::decode(frame) {
        match &message {
            Message::Request(Request { operation: Operation::Invoke { parameters, .. }, .. }) => {
                drop(RemoveZone::from_parameters(parameters));
            }
            Message::Notification(notification) => drop(CertExpiring::from_values(&notification.values)),
            _ => {}
        }
        assert_eq!(Message::decode(&message.encode()), Ok(message));
    }
});
