//! How the monitor's types are written in columns. Reading checks them as a request would.

use std::time::{Duration, SystemTime};

use rusqlite::{
    Error::ToSqlConversionFailure,
    ToSql,
    types::{Assign, FromSql, FromSqlError, FromSqlResult, ValueRef},
};

use crate::monitor::{ClientId, Clues, CrashLoop, InstanceId, Labels, LevelName, Reason};

/// Declares a type to be stored as the text that it holds.
macro_rules! as_text {
    ($name:ty, $read:expr) => {
        impl ToSql for $name {
            fn to_sql(&self, column: Assign) -> rusqlite::Result<()> {
                self.as_str().to_sql(column)
            }
        }

        impl FromSql for $name {
            fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
                $read(value.as_str()?)
            }
        }
    };
}

as_text!(ClientId, |text| ClientId::new(text).map_err(FromSqlError::other));
as_text!(InstanceId, |text| InstanceId::new(text).map_err(FromSqlError::other));
as_text!(LevelName, |text| Ok(LevelName::from(text)));
as_text!(Reason, |text| Ok(Reason::from(text)));

/// Declares a type to be stored as JSON.
macro_rules! as_json {
    ($name:ty) => {
        impl ToSql for $name {
            fn to_sql(&self, column: Assign) -> rusqlite::Result<()> {
                let json = serde_json::to_string(self);
                json.map_err(|error| ToSqlConversionFailure(error.into()))?.to_sql(column)
            }
        }

        impl FromSql for $name {
            fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
                serde_json::from_str(value.as_str()?).map_err(FromSqlError::other)
            }
        }
    };
}

as_json!(Labels);
as_json!(Clues);
as_json!(CrashLoop);

/// A duration, or a time since the Unix epoch, in microseconds.
pub(super) struct Micros(pub(super) Duration);

impl Micros {
    pub(super) fn of(time: SystemTime) -> Self {
        Self(time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default())
    }

    pub(super) fn time(self) -> SystemTime {
        SystemTime::UNIX_EPOCH + self.0
    }
}

impl ToSql for Micros {
    fn to_sql(&self, column: Assign) -> rusqlite::Result<()> {
        i64::try_from(self.0.as_micros()).unwrap_or(i64::MAX).to_sql(column)
    }
}

impl FromSql for Micros {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        let micros = value.as_i64()?.try_into().map_err(FromSqlError::other)?;
        Ok(Self(Duration::from_micros(micros)))
    }
}
