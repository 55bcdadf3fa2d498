//! Sharing the charger's total among its connectors.

/// What one connector can use. It takes nothing, or at least `least_w`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Wish {
    pub(crate) least_w: u64,
    pub(crate) most_w: u64,
}

/// Equal shares, with what one cannot use going to the others. If not all can have their least, the last wait.
pub(crate) fn share(total_w: u64, wishes: &[Wish]) -> Vec<u64> {
    let mut left = total_w;
    let admit = |wish: &Wish| {
        let is_served = (1..=wish.most_w.min(left)).contains(&wish.least_w);
        left -= if is_served { wish.least_w } else { 0 };
        if is_served { *wish } else { Wish { least_w: 0, most_w: 0 } }
    };
    let served: Vec<Wish> = wishes.iter().map(admit).collect();
    let at = |level: u64| served.iter().map(move |wish| level.clamp(wish.least_w, wish.most_w));
    let (mut fits, mut exceeds) = (0, total_w + 1);
    while exceeds - fits > 1 {
        let level = fits.midpoint(exceeds);
        *(if at(level).sum::<u64>() <= total_w { &mut fits } else { &mut exceeds }) = level;
    }
    at(fits).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_total_is_shared_equally_as_far_as_each_can_use_it() {
        const FREE: (u64, u64) = (4140, 11_040);
        for (wishes, expected) in [
            (&[FREE][..], &[11_040][..]),
            (&[FREE, FREE], &[6000, 6000]),
            (&[FREE, FREE, FREE], &[6000, 6000, 0]),
            (&[FREE, (4140, 4200)], &[7800, 4200]),
            (&[(4140, 1000), FREE, FREE], &[0, 6000, 6000]),
            (&[FREE, FREE, (1380, 3680)], &[4160, 4160, 3680]),
            (&[(9000, 11_040), (1, 50_000)], &[9000, 3000]),
        ] {
            let wishes: Vec<_> = wishes.iter().map(|&(least_w, most_w)| Wish { least_w, most_w }).collect();
            assert_eq!(share(12_000, &wishes), expected, "{wishes:?}");
        }
    }
}
