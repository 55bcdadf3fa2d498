//! Result codes. Unknown ones survive decoding.

/// Defines a one-byte code with named values, which prints as its name.
macro_rules! codes {
    ($(#[$doc:meta])* $name:ident { $($constant:ident = $number:literal $text:literal,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub struct $name(pub u8);

        impl $name {
            $(#[doc = concat!(stringify!($number), ": ", $text, ".")]
            pub const $constant: Self = Self($number);)*
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                match self.0 {
                    $($number => formatter.write_str($text),)*
                    other => write!(formatter, "code {other}"),
                }
            }
        }
    };
}
pub(super) use codes;

codes! {
    /// The outcome of a request.
    Status {
        SUCCESS = 0 "success",
        INVALID_ENDPOINT = 1 "invalid endpoint",
        INVALID_FEATURE = 2 "invalid feature",
        INVALID_ATTRIBUTE = 3 "invalid attribute",
        INVALID_COMMAND = 4 "invalid command",
        INVALID_PARAMETER = 5 "invalid parameter",
        READ_ONLY = 6 "read-only",
        WRITE_ONLY = 7 "write-only",
        NOT_AUTHORIZED = 8 "not authorised",
        BUSY = 9 "busy",
        UNSUPPORTED = 10 "unsupported",
        CONSTRAINT_ERROR = 11 "constraint error",
        TIMEOUT = 12 "timeout",
        RESOURCE_EXHAUSTED = 13 "resource exhausted",
    }
}
