//! Copies what each member announces to all the others.
//!
//! Each member sends every other a feed: its own events, its silences and a report on itself.

mod feed_reader;
mod feed_sender;
mod standby_notices;

pub(super) use feed_reader::FeedReader;
pub(crate) use feed_reader::read_threshold_feeds;
pub(crate) use feed_sender::FeedSender;
pub(crate) use standby_notices::StandbyNotices;
