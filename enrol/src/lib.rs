//! Zero-touch enrolment with a grid operator.
