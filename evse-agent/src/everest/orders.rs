//! Turns EVerest's SLAC commands into a connector's, free of I/O.
//!
//! EVerest says only that the pilot has entered or left B, C and D. Whether it left for A or for an E/F step
//! matters, because a connector counts its steps for each plug-in and would otherwise ask for them without end.

use std::time::Duration;

use slac::{Command, Pilot, State};
use tokio::time::Instant;

/// An E/F step lasts 4 s, after up to 3 s of X1. A car that is not back in this time was unplugged.
const STEP_TIME: Duration = Duration::from_secs(15);

#[derive(Clone, Copy, Debug)]
pub(super) enum Order {
    Reset {
        listen: bool,
    },
    EnterBcd,
    LeaveBcd,
    Terminate,
    Error,
    Pause,
    /// What the board saw.
    Board(Pilot),
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Presence {
    #[default]
    Left,
    Entered,
    /// Told not to listen, until the next `enter_bcd`.
    Stopped,
}

#[derive(Default)]
pub(super) struct Interpreter {
    presence: Presence,
    board: Option<Pilot>,
    /// Until when a `leave_bcd` is taken for an E/F step.
    step_ends: Option<Instant>,
}

impl Interpreter {
    pub(super) fn expect_step(&mut self, now: Instant) {
        self.step_ends = Some(now + STEP_TIME);
    }

    pub(super) fn interpret(&mut self, order: Order, state: State, now: Instant) -> Vec<Command> {
        let connected = Command::Pilot(self.board.filter(|pilot| pilot.is_connected()).unwrap_or(Pilot::B));
        let in_step = self.step_ends.is_some();
        match (order, self.presence) {
            // Said twice, it wakes a link that was paused or ended. The board's word may have been lost.
            (Order::EnterBcd, Presence::Entered) if state == State::Paused => {
                vec![connected, Command::Resume]
            }
            (Order::EnterBcd, Presence::Entered) if state == State::Unmatched => {
                vec![connected, Command::Reset]
            }
            (Order::EnterBcd, before) => {
                (self.presence, self.step_ends) = (Presence::Entered, None);
                // However short the gap, the next car must not inherit the key.
                let stale = before != Presence::Entered && state.is_matched();
                stale.then_some(Command::Reset).into_iter().chain([connected]).collect()
            }
            (Order::LeaveBcd, before) => {
                self.presence = Presence::Left;
                let pilot = match self.board {
                    Some(pilot) if !pilot.is_connected() => pilot,
                    _ if in_step && before != Presence::Left => Pilot::F,
                    _ => Pilot::A,
                };
                vec![Command::Pilot(pilot)]
            }
            // It follows every unplug, which ends the match by itself and names the better reason.
            (Order::Reset { listen: false }, Presence::Left | Presence::Stopped) => vec![],
            (Order::Reset { listen: false }, Presence::Entered) => {
                self.presence = Presence::Stopped;
                vec![if in_step { Command::Error } else { Command::Reset }, Command::Pilot(Pilot::F)]
            }
            (Order::Reset { listen: true }, Presence::Stopped) => {
                self.presence = Presence::Entered;
                vec![Command::Reset, connected]
            }
            (Order::Reset { listen: true }, _) => vec![Command::Reset],
            (Order::Terminate, _) => vec![Command::Terminate],
            (Order::Pause, _) => vec![Command::Pause],
            (Order::Error, _) => {
                self.expect_step(now);
                vec![Command::Error]
            }
            (Order::Board(pilot), presence) => {
                self.board = Some(pilot);
                if pilot == Pilot::A {
                    (self.presence, self.step_ends) = (Presence::Left, None);
                }
                let ignored = presence == Presence::Stopped && pilot.is_connected();
                if ignored { vec![] } else { vec![Command::Pilot(pilot)] }
            }
        }
    }

    /// Call it about once a second.
    pub(super) fn tick(&mut self, now: Instant) -> Option<Command> {
        self.step_ends.take_if(|end| *end <= now)?;
        (self.presence == Presence::Left && self.board.is_none()).then_some(Command::Pilot(Pilot::A))
    }
}

#[cfg(test)]
mod tests {
    use Order::{Board, EnterBcd, LeaveBcd, Reset};
    use Pilot::{A, B, C, E, F};

    use super::*;

    const STOP: Order = Reset { listen: false };

    fn commands(interpreter: &mut Interpreter, state: State, orders: &[Order]) -> Vec<Command> {
        orders.iter().flat_map(|&order| interpreter.interpret(order, state, Instant::now())).collect()
    }

    fn entered() -> Interpreter {
        Interpreter { presence: Presence::Entered, ..Interpreter::default() }
    }

    #[test]
    fn an_unplug_is_state_a_and_even_the_quickest_replug_ends_the_match() {
        let expected = [Command::Pilot(A), Command::Reset, Command::Pilot(B)];
        assert_eq!(commands(&mut entered(), State::Linked, &[LeaveBcd, STOP, EnterBcd]), expected);
    }

    #[test]
    fn the_error_routine_is_neither_an_unplug_nor_a_reset() {
        let mut interpreter = entered();
        interpreter.expect_step(Instant::now());
        assert_eq!(
            commands(&mut interpreter, State::Unmatched, &[STOP, LeaveBcd, EnterBcd, LeaveBcd]),
            [Command::Error, Command::Pilot(F), Command::Pilot(F), Command::Pilot(B), Command::Pilot(A)]
        );
    }

    #[test]
    fn a_car_that_does_not_return_from_a_step_was_unplugged() {
        let (mut interpreter, start) = (entered(), Instant::now());
        interpreter.expect_step(start);
        commands(&mut interpreter, State::Unmatched, &[LeaveBcd]);
        assert_eq!(interpreter.tick(start + STEP_TIME / 2), None);
        assert_eq!(interpreter.tick(start + STEP_TIME), Some(Command::Pilot(A)));

        let mut ignored = entered();
        ignored.expect_step(start);
        assert_eq!(ignored.tick(start + STEP_TIME), None);
    }

    #[test]
    fn a_stop_lasts_until_enter_bcd_or_a_start_whatever_the_board_says() {
        for end in [EnterBcd, Reset { listen: true }] {
            let seen = commands(&mut entered(), State::Unmatched, &[STOP, Board(C), end]);
            let pilots: Vec<_> = seen.into_iter().filter(|command| *command != Command::Reset).collect();
            assert_eq!(pilots, [F, C].map(Command::Pilot));
        }
    }

    #[test]
    fn the_board_tells_toggles_and_why_the_pilot_left() {
        let orders =
            [Board(B), EnterBcd, Board(C), Board(E), LeaveBcd, Board(B), EnterBcd, Board(A), LeaveBcd];
        let seen = commands(&mut Interpreter::default(), State::Unmatched, &orders);
        assert_eq!(seen, [B, B, C, E, E, B, B, A, A].map(Command::Pilot));
    }

    #[test]
    fn a_second_enter_bcd_wakes_but_never_disturbs() {
        let again = |state| commands(&mut entered(), state, &[EnterBcd]).split_off(1);
        assert_eq!([State::Paused, State::Unmatched].map(again), [[Command::Resume], [Command::Reset]]);
        assert!([State::Matching, State::Matched, State::Linked].map(again).iter().all(Vec::is_empty));
    }
}
