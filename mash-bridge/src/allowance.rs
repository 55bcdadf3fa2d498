//! From the zones' limits and the charger's total to watts and amperes for each connector.

use mash::device::{Control, ControlState};

use crate::Settings;
use crate::settings::MIN_AMPERES;

/// What a connector may offer its car.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Allowance {
    /// Over all phases.
    pub watts: u64,
    /// On each phase, rounded down. Under 6 A it is 0, which means pause.
    pub amperes: u32,
    /// What sets it.
    pub source: Source,
}

/// What sets an [`Allowance`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Source {
    /// Nothing but the connector's rating.
    Rating,
    /// A zone's limit or pause.
    Zone,
    /// A zone's setpoint.
    Setpoint,
    /// A limit that holds while a controller is silent.
    Failsafe,
    /// The rating, because the user has pressed the button.
    Override,
    /// The connector's share of the charger's total.
    Total,
}

impl Source {
    /// A stable name in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Rating => "rating",
            Self::Zone => "zone",
            Self::Setpoint => "setpoint",
            Self::Failsafe => "failsafe",
            Self::Override => "override",
            Self::Total => "total",
        }
    }
}

/// What the zones want of one connector.
#[derive(Clone, Copy)]
pub(crate) struct Wish {
    state: ControlState,
    limit_mw: Option<i64>,
    current_ma: [Option<i64>; 3],
    setpoint_mw: Option<i64>,
}

impl From<&Control> for Wish {
    fn from(control: &Control) -> Self {
        let limit_mw = if control.paused { Some(0) } else { control.limit_mw };
        Self {
            state: control.state,
            limit_mw,
            current_ma: control.current_ma,
            setpoint_mw: control.setpoint_mw,
        }
    }
}

impl Wish {
    fn watts(&self, settings: &Settings) -> (u64, Source) {
        let unlimited = if self.state == ControlState::Override { Source::Override } else { Source::Rating };
        let zone = if self.state == ControlState::Failsafe { Source::Failsafe } else { Source::Zone };
        let whole = |milli: i64| u64::try_from(milli / 1000).unwrap_or(0);
        // The pilot signals one current for all phases, so the weakest phase decides.
        let current = self.current_ma.iter().take(settings.phases.into()).flatten().min();
        let by_current =
            current.map(|current| whole(current.saturating_mul(settings.watts_at(1).cast_signed())));
        let bounds = [
            (self.limit_mw.map(whole), zone),
            (by_current, zone),
            (self.setpoint_mw.map(whole), Source::Setpoint),
        ];
        let bounds = bounds.into_iter().filter_map(|(watts, source)| Some((watts?, source)));
        let rating = (settings.watts_at(settings.max_current_a), unlimited);
        bounds.fold(rating, |least, bound| if bound.0 < least.0 { bound } else { least })
    }
}

/// `queue` has the connectors in use, in the order in which their cars came.
pub(crate) fn divide(settings: &Settings, wishes: &[Wish], queue: &[usize]) -> Vec<Allowance> {
    let mut granted: Vec<_> = wishes.iter().map(|wish| wish.watts(settings)).collect();
    if let Some(total) = settings.total_w {
        let shares = share(total.into(), settings.watts_at(MIN_AMPERES), &granted, queue);
        for (own, share) in granted.iter_mut().zip(shares).filter(|(own, share)| *share < own.0) {
            *own = (share, Source::Total);
        }
    }
    let allowance = |(watts, source)| {
        let amperes = (watts / settings.watts_at(1)) as u32;
        Allowance { watts, amperes: if amperes < MIN_AMPERES { 0 } else { amperes }, source }
    };
    granted.into_iter().map(allowance).collect()
}

/// Equal shares, with what one cannot use going to the others. If not all can have the `least` that a car
/// takes, the latest wait.
fn share(mut left: u64, least: u64, wanted: &[(u64, Source)], queue: &[usize]) -> Vec<u64> {
    let able = queue.iter().copied().filter(|index| wanted[*index].0 >= least);
    let mut served: Vec<usize> = able.take((left / least) as usize).collect();
    served.sort_by_key(|index| wanted[*index].0);
    let mut shares = vec![0; wanted.len()];
    for (done, index) in served.iter().enumerate() {
        shares[*index] = wanted[*index].0.min(left / (served.len() - done) as u64);
        left -= shares[*index];
    }
    shares
}

#[cfg(test)]
mod tests {
    use super::*;

    const FREE: Wish =
        Wish { state: ControlState::Autonomous, limit_mw: None, current_ma: [None; 3], setpoint_mw: None };

    fn limited(watts: i64) -> Wish {
        Wish { state: ControlState::Controlled, limit_mw: Some(watts * 1000), ..FREE }
    }

    #[test]
    fn amperes_round_down_and_under_six_mean_pause() {
        for (phases, wish, expected) in [
            (3, FREE, (11_040, 16, "rating")),
            (3, limited(6899), (6899, 9, "zone")),
            (3, limited(4140), (4140, 6, "zone")),
            (3, limited(4139), (4139, 0, "zone")),
            (1, limited(2300), (2300, 10, "zone")),
            (3, Wish { current_ma: [Some(16_000), Some(7900), None], ..FREE }, (5451, 7, "zone")),
            (1, Wish { current_ma: [Some(10_000), Some(0), None], ..FREE }, (2300, 10, "zone")),
            (3, Wish { current_ma: [Some(i64::MAX); 3], ..FREE }, (11_040, 16, "rating")),
            (3, Wish { setpoint_mw: Some(5_000_000), ..limited(6000) }, (5000, 7, "setpoint")),
            (3, Wish { setpoint_mw: Some(9_000_000), ..limited(6000) }, (6000, 8, "zone")),
            (3, Wish { state: ControlState::Failsafe, ..limited(4200) }, (4200, 6, "failsafe")),
            (3, Wish { state: ControlState::Override, ..FREE }, (11_040, 16, "override")),
        ] {
            let got = divide(&Settings { phases, ..Settings::default() }, &[wish], &[])[0];
            assert_eq!((got.watts, got.amperes, got.source.name()), expected);
        }
    }

    #[test]
    fn the_total_is_shared_among_the_connectors_in_use() {
        let settings = Settings { total_w: Some(12_000), ..Settings::default() };
        for (wishes, queue, expected) in [
            ([FREE; 3], &[1][..], [0, 11_040, 0]),
            ([FREE; 3], &[1, 0], [6000, 6000, 0]),
            ([FREE; 3], &[2, 1, 0], [0, 6000, 6000]),
            ([limited(4200), FREE, FREE], &[1, 0], [4200, 7800, 0]),
            ([limited(1000), FREE, FREE], &[0, 1, 2], [0, 6000, 6000]),
        ] {
            let watts: Vec<_> = divide(&settings, &wishes, queue).iter().map(|one| one.watts).collect();
            assert_eq!(watts, expected, "{queue:?}");
        }
    }
}
