//! Lumissil's CG5317. EVerest is the only public source of these layouts.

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
}
