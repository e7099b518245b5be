//! Values that check themselves as they are read.

use std::{collections::BTreeMap, fmt, net::SocketAddr, time::Duration};

use serde::{
    Deserialize, Deserializer,
    de::{Error, Visitor},
};

use super::{role::Role, suggest::suggest};
use crate::{
    detector::{Model, Phi},
    monitor::Labels,
};

/// Long enough for any retention, and short enough to catch `5M`, which means five months.
const MAX_DURATION: Duration = Duration::from_secs(90 * 24 * 3600);

/// Reads a duration such as `1s`, `1.5 s` or `1000ms`.
pub(crate) fn parse_duration(text: &str) -> Result<Duration, String> {
    match humantime::parse_duration(text.trim()) {
        Ok(_) if text.trim_end().ends_with('M') => {
            Err(format!("{text:?} would mean months: write `m` for minutes, or `d` for days"))
        }
        Ok(duration) if duration > MAX_DURATION => {
            Err(format!("{text:?} is too long: the most is 90 days"))
        }
        Ok(duration) => Ok(duration),
        Err(_) => Err(format!(
            "{text:?} is not a duration: write a number and a unit, such as 500ms, 10s, 5m or 2h"
        )),
    }
}

/// A duration, as a string with a unit.
#[derive(Clone, Copy, Debug)]
pub(super) struct AnyDuration(pub(super) Duration);

impl<'de> Deserialize<'de> for AnyDuration {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Text;

        impl Visitor<'_> for Text {
            type Value = AnyDuration;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a duration in quotes, with a unit, such as \"10s\"")
            }

            fn visit_str<E: Error>(self, text: &str) -> Result<AnyDuration, E> {
                parse_duration(text).map(AnyDuration).map_err(E::custom)
            }
        }

        deserializer.deserialize_str(Text)
    }
}

/// A number, whole or not.
struct Number(f64);

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let number = f64::deserialize(deserializer).map(Self);
        number.map_err(|_| D::Error::custom("expected a number without quotes, such as 8 or 0.5"))
    }
}

/// Declares a type that is read as a `$raw` and then checked by `$check`.
macro_rules! checked {
    ($(#[$doc:meta])* $name:ident($inner:ty) from $raw:ty, $check:expr) => {
        $(#[$doc])*
        #[derive(Clone, Debug)]
        pub(super) struct $name(pub(super) $inner);

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let check: fn($raw) -> Result<$inner, String> = $check;
                check(<$raw>::deserialize(deserializer)?).map(Self).map_err(D::Error::custom)
            }
        }
    };
}

checked! {
    /// A duration that is not zero.
    PositiveDuration(Duration) from AnyDuration, |AnyDuration(duration)| match duration {
        Duration::ZERO => Err("must be longer than zero".to_owned()),
        _ => Ok(duration),
    }
}

checked! {
    /// A phi above zero.
    PositivePhi(Phi) from Number, |Number(phi)| match Phi::new(phi) {
        Ok(phi) if phi > Phi::ZERO => Ok(phi),
        _ => Err(format!("{phi} is not a threshold: use a number above 0, such as 8")),
    }
}

checked! {
    /// A number from 0 to 1.
    Fraction(f64) from Number, |Number(number)| match number {
        0.0..=1.0 => Ok(number),
        _ => Err(format!("{number} is out of range: use a number from 0 to 1")),
    }
}

checked! {
    /// A whole number from 1 up.
    PositiveCount(u32) from Number, |Number(number)| match number {
        1.0..=1e9 if number.fract() == 0.0 => Ok(number as u32),
        _ => Err(format!("{number} is out of range: use a whole number from 1 to 1000000000")),
    }
}

checked! {
    /// Labels that a client must have.
    Selector(Labels) from BTreeMap<String, String>, |pairs| {
        Labels::new(pairs).map_err(|error| error.to_string())
    }
}

checked! {
    /// An address to listen on.
    Address(SocketAddr) from String, |text| text.trim().parse().map_err(|_| {
        format!("{text:?} is not an IP address and port: write one such as \"127.0.0.1:7468\"")
    })
}

checked! {
    /// The name of a detector model.
    ModelName(Model) from String, |name| choose("model", &name, [
        ("calibrated", Model::Calibrated),
        ("normal", Model::Normal),
        ("exponential", Model::Exponential),
    ])
}

checked! {
    /// The name of a role.
    RoleName(Role) from String, |name| choose("role", &name, Role::ALL.map(|r| (r.name(), r)))
}

/// The choice that goes by `name`, in any letter case.
fn choose<T: Copy, const N: usize>(
    what: &str,
    name: &str,
    choices: [(&str, T); N],
) -> Result<T, String> {
    let known = choices.iter().find(|(known, _)| known.eq_ignore_ascii_case(name.trim()));
    known.map(|&(_, choice)| choice).ok_or_else(|| {
        format!("unknown {what} {name:?}: {}", suggest(name, &choices.map(|(name, _)| name)))
    })
}
