//! The frame rate that an output declares: that of its fastest stretch.
//!
//! A player sizes its decoder by the declared rate, so the mean of a variable rate is too low. The
//! shortest interval is too high, as timestamps jitter. So rates are measured over stretches of
//! several pictures, and each may be one interval shorter than its rate implies.

use ffmpeg_next::Rational;

use crate::Ratio;

/// A stretch has at least this many intervals, and lasts at least this long. Less would take
/// jitter, or a few pictures that a recorder got at once, for a higher rate.
const MIN_INTERVALS: usize = 8;
const MIN_SECONDS: f64 = 0.125;
/// A stated rate is kept if the measured one is within this fraction of it.
const STATED_TOLERANCE: f64 = 0.01;
/// A measured rate becomes a whole number if that is within this fraction of it.
const WHOLE_TOLERANCE: f64 = 0.02;
/// The same for the rates of NTSC: a multiple of 6, times 1000/1001.
const NTSC_TOLERANCE: f64 = 1e-4;

/// The times of consecutive pictures.
#[derive(Clone, Copy)]
struct Stretch<'a> {
    times: &'a [i64],
    time_base: Ratio,
}

impl Stretch<'_> {
    fn ticks(self) -> i64 {
        self.times[self.times.len() - 1].saturating_sub(self.times[0])
    }

    fn seconds(self) -> f64 {
        self.time_base.seconds(self.ticks())
    }

    fn rate(self) -> f64 {
        (self.times.len() - 1) as f64 / self.seconds()
    }

    /// The lowest rate at which jitter could explain it.
    fn least_rate(self) -> f64 {
        (self.times.len() - 2) as f64 / self.seconds()
    }

    /// Whether its intervals differ only by rounding.
    fn is_even(self) -> bool {
        let intervals = || (self.times.array_windows()).map(|[from, to]| to.abs_diff(*from));
        intervals().max() <= intervals().min().map(|least| least.saturating_add(1))
    }
}

/// The shortest stretch from each of the ascending `times` on.
fn stretches(times: &[i64], time_base: Ratio) -> impl Iterator<Item = Stretch<'_>> {
    let mut last = 0;
    (0..times.len()).map_while(move |first| {
        last = last.max(first + MIN_INTERVALS);
        loop {
            let times = times.get(first..=last)?;
            let stretch = Stretch { times, time_base };
            if stretch.seconds() >= MIN_SECONDS {
                return Some(stretch);
            }
            last += 1;
        }
    })
}

/// The rate to declare for pictures at these ascending `times`. It is the `stated` one unless some
/// stretch is faster.
pub(crate) fn of_fastest_stretch(times: &[i64], time_base: Ratio, stated: Ratio) -> Ratio {
    let all = || stretches(times, time_base);
    let least = all().map(Stretch::least_rate).fold(0.0, f64::max);
    let fast = || all().filter(|stretch| stretch.rate() >= least);
    let by_rate = |a: &Stretch<'_>, b: &Stretch<'_>| a.rate().total_cmp(&b.rate());
    // An even stretch gives the rate exactly. Without one, jitter cancels out in the median.
    let even = fast().filter(|stretch| stretch.is_even()).max_by(by_rate);
    let median = || {
        let mut fast: Vec<_> = fast().collect();
        fast.sort_by(by_rate);
        fast.get(fast.len() / 2).copied()
    };
    let Some(fastest) = even.or_else(median) else {
        return stated;
    };
    let rounding = 1.0 / fastest.ticks() as f64;
    let needed = (fastest.rate() / (1.0 + rounding)).max(least);
    if stated.to_f64() * (1.0 + STATED_TOLERANCE) >= needed {
        return stated;
    }
    as_ratio(fastest.rate())
}

fn as_ratio(rate: f64) -> Ratio {
    let whole = rate.round();
    let is_near = |other: f64, tolerance| (other / rate - 1.0).abs() <= tolerance;
    let (num, den) = if whole % 6.0 == 0.0 && is_near(whole / 1.001, NTSC_TOLERANCE) {
        (whole * 1000.0, 1001)
    } else if is_near(whole, WHOLE_TOLERANCE) {
        (whole, 1)
    } else {
        ((rate * 100.0).ceil(), 100)
    };
    let Rational(num, den) = Rational(num as i32, den).reduce();
    Ratio::new(num, den)
}

/// The start and the rate of the first stretch that is too fast for the `declared` rate.
pub(crate) fn first_excess(times: &[i64], time_base: Ratio, declared: f64) -> Option<(i64, f64)> {
    stretches(times, time_base)
        .find(|stretch| stretch.least_rate() * (1.0 - WHOLE_TOLERANCE) > declared)
        .map(|stretch| (stretch.times[0], stretch.rate()))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The declared rate for pictures at these seconds, which must also hold.
    fn declared(seconds: impl Iterator<Item = f64>, scale: i32, stated: (i32, i32)) -> (i32, i32) {
        let times: Vec<_> = (seconds.map(|at| (at * f64::from(scale)).round() as i64)).collect();
        let time_base = Ratio::new(1, scale);
        let rate = of_fastest_stretch(&times, time_base, Ratio::new(stated.0, stated.1));
        assert_eq!(first_excess(&times, time_base, rate.to_f64()), None);
        (rate.num, rate.den)
    }

    fn even(count: u32, rate: f64) -> impl Iterator<Item = f64> {
        (0..count).map(move |number| f64::from(number) / rate)
    }

    /// Moves each time by up to `reach` seconds either way.
    fn jittered(times: impl Iterator<Item = f64>, reach: f64) -> impl Iterator<Item = f64> {
        times.map(move |at| at + reach * (1e4 * at * at).sin())
    }

    #[test]
    fn constant_rate_is_kept_whatever_the_time_base_and_the_jitter() {
        for stated in [(24_000, 1001), (25, 1), (30_000, 1001), (60, 1), (1, 5)] {
            let rate = f64::from(stated.0) / f64::from(stated.1);
            for scale in [100, 600, 1000, 90_000] {
                assert_eq!(declared(even(900, rate), scale, stated), stated);
            }
            let uneven = jittered(even(900, rate), 0.2 / rate);
            assert_eq!(declared(uneven, 90_000, stated), stated);
        }
    }

    #[test]
    fn variable_rate_goes_by_its_fastest_stretch() {
        let with_still = |rate| even(120, rate).map(|at| if at < 1.0 { at } else { at + 44.0 });
        assert_eq!(declared(with_still(60.0), 15_360, (60, 23)), (60, 1));
        assert_eq!(declared(with_still(60.0), 1000, (60, 23)), (60, 1));
        assert_eq!(declared(with_still(12.5), 1000, (2, 1)), (25, 2));
        let ntsc = with_still(30.0 / 1.001);
        assert_eq!(declared(ntsc, 30_000, (2, 1)), (30_000, 1001));
        let uneven = jittered(with_still(60.0), 0.002);
        assert_eq!(declared(uneven, 90_000, (3, 1)), (60, 1));
        let burst = even(50, 10.0).chain(even(12, 50.0).map(|at| at + 5.0));
        assert_eq!(declared(burst, 1000, (12, 1)), (50, 1));
    }

    #[test]
    fn two_pictures_a_tick_apart_are_no_stretch() {
        let times = even(100, 25.0).map(|at| if at == 2.0 { 2.039 } else { at });
        assert_eq!(declared(times, 1000, (25, 1)), (25, 1));
    }
}
