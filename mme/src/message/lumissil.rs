//! Lumissil's CG5317. The layouts are read from its maker's host library and from EVerest.
//!
//! The maker sends MMV 1 and [`LumissilHeader::MAKERS`]. EVerest sends MMV 0 and leaves the header unset.

layout! {
    /// The start of every Lumissil message.
    #[derive(Default, Copy)]
    pub struct LumissilHeader {
        /// The version of the host interface.
        pub version: u16 => 4,
        /// A number that ties the answer to the request.
        pub request_id: u8 => 12,
    }

    /// Asks for the firmware's version.
    #[derive(Default)]
    pub struct LumissilVersionReq {
        /// The common start.
        pub header: LumissilHeader,
    }

    /// The firmware's version.
    #[derive(Default)]
    pub struct LumissilVersionCnf {
        /// The common start.
        pub header: LumissilHeader,
        /// The major version.
        pub major: u16,
        /// The minor version.
        pub minor: u16,
        /// The patch level.
        pub patch: u16,
        /// The build number.
        pub build: u16 => 2,
    }

    /// Restarts the modem, which does not answer.
    #[derive(Default)]
    pub struct LumissilResetReq {
        /// The common start.
        pub header: LumissilHeader,
        /// 0 for a normal restart.
        pub mode: u8,
    }

    /// Asks whether the link is up.
    #[derive(Default)]
    pub struct LumissilLinkStatusReq {
        /// The common start.
        pub header: LumissilHeader,
    }

    /// Says whether the link is up.
    #[derive(Default)]
    pub struct LumissilLinkStatusCnf {
        /// The common start.
        pub header: LumissilHeader,
        /// 1 if it is.
        pub link: u8,
    }

    /// Sent unasked when the link comes or goes. It lacks the common start.
    #[derive(Default)]
    pub struct LumissilLinkReadyInd {
        /// 1 if the link is up.
        pub link: u8,
    }

    /// Sent unasked when the modem's membership changes.
    #[derive(Default)]
    pub struct LumissilHostStatusInd {
        /// The common start.
        pub header: LumissilHeader,
        /// 1 if it is ready to join a network, 2 if it has joined one, 3 if it has left it.
        pub status: u8,
    }
}

impl LumissilHeader {
    /// The header of the maker's host library. Send it in a [`Frame`](crate::Frame) whose `mmv` is
    /// [`Mmv::AV_1_1`](crate::Mmv::AV_1_1).
    pub const MAKERS: Self = Self { version: 1, request_id: 0 };
}
