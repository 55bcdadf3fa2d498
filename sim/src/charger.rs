use slac::{Command, CommandError, Connector, Event, Instant, Status};

/// A charger's state machine: a [`Connector`], or a wrapper of yours around one. Each method means what
/// the connector's does.
pub trait Charger {
    /// Takes a frame from the modem.
    fn handle_frame(&mut self, frame: &[u8], now: Instant);
    /// Takes a command, or refuses it.
    fn handle_command(&mut self, command: Command, now: Instant) -> Result<(), CommandError>;
    /// Does what is due.
    fn handle_timeout(&mut self, now: Instant);
    /// The next frame to send.
    fn poll_transmit(&mut self) -> Option<Vec<u8>>;
    /// The next event.
    fn poll_event(&mut self) -> Option<Event>;
    /// When something is next due.
    fn poll_timeout(&self) -> Option<Instant>;
    /// A snapshot.
    fn status(&self) -> Status;
}

impl Charger for Connector {
    fn handle_frame(&mut self, frame: &[u8], now: Instant) {
        self.handle_frame(frame, now);
    }

    fn handle_command(&mut self, command: Command, now: Instant) -> Result<(), CommandError> {
        self.handle_command(command, now)
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.handle_timeout(now);
    }

    fn poll_transmit(&mut self) -> Option<Vec<u8>> {
        self.poll_transmit()
    }

    fn poll_event(&mut self) -> Option<Event> {
        self.poll_event()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.poll_timeout()
    }

    fn status(&self) -> Status {
        self.status()
    }
}
