//! Managing a Qualcomm modem. A status of 0 means success throughout.

use alloc::string::String;

use bytes::Bytes;

use crate::wire::{Fault, Reader, Wire, Writer, counted_u16};
use crate::{Mmv, SecretBytes};

code! {
    /// What a modem wants from its host.
    pub struct HostAction {
        /// It has no firmware, and waits for the host to load some.
        LOAD_FIRMWARE = 0,
        /// Store its new firmware.
        STORE_FIRMWARE = 1,
        /// Store its new parameters.
        STORE_PARAMETERS = 2,
        /// Store both.
        STORE_BOTH = 3,
        /// Configure its memory.
        CONFIGURE_MEMORY = 4,
        /// Restore its factory defaults.
        RESTORE_DEFAULTS = 5,
    }
}

impl HostAction {
    /// Whether only a bootloader asks for this. Running firmware sends the others when its parameters change.
    pub fn means_restart(self) -> bool {
        matches!(self, Self::LOAD_FIRMWARE | Self::CONFIGURE_MEMORY)
    }
}

layout! {
    /// VS_RS_DEV.CNF, after which the modem restarts.
    #[derive(Default)]
    pub struct QcaResetCnf {
        /// 0 for success.
        pub status: u8,
    }

    /// VS_PL_LINK_STATUS.CNF.
    #[derive(Default)]
    pub struct QcaLinkStatusCnf {
        /// 0 for success.
        pub status: u8,
        /// 1 if the link is up.
        pub link: u8,
    }

    /// VS_HOST_ACTION.IND. Sources disagree on the fields that follow the action.
    pub struct QcaHostActionInd {
        /// What the modem wants.
        pub action: HostAction,
    }

    /// VS_HOST_ACTION.RSP.
    #[derive(Default)]
    pub struct QcaHostActionRsp {
        /// 0 for success.
        pub status: u8,
    }

    /// VS_OP_ATTRIBUTES.REQ.
    #[derive(Default)]
    pub struct QcaOpAttributesReq {
        /// A number that the answer repeats.
        pub cookie: u32,
        /// 0 for a binary report, 1 for XML.
        pub format: u8,
    }

    /// VS_OP_ATTRIBUTES.CNF.
    #[derive(Default)]
    pub struct QcaOpAttributesCnf {
        /// 0 for success.
        pub status: u16,
        /// The request's number.
        pub cookie: u32,
        /// 0 for a binary report, 1 for XML.
        pub format: u8,
        /// The report, of at most 65,535 bytes. [`Self::attributes`] reads a binary one.
        pub report: Bytes,
    }
}

impl QcaOpAttributesCnf {
    /// A successful answer with a binary report.
    pub fn new(cookie: u32, attributes: &QcaAttributes) -> Self {
        let mut w = Writer::new(Mmv::AV_1_0);
        w.put(attributes);
        Self { status: 0, cookie, format: 0, report: w.out.into() }
    }

    /// The report, if it is binary and complete.
    pub fn attributes(&self) -> Option<QcaAttributes> {
        let mut r = Reader { rest: &self.report, mmv: Mmv::AV_1_0 };
        (self.status == 0 && self.format == 0).then(|| r.get().ok())?
    }
}

/// The part of a binary attribute report on which all sources agree. Text is printable ASCII, with `?` for
/// any other byte.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct QcaAttributes {
    /// The chip, in up to 16 characters.
    pub hardware: String,
    /// The firmware's name, in up to 16 characters.
    pub software: String,
    /// The major version.
    pub major: u32,
    /// The minor version.
    pub minor: u32,
    /// The patch level.
    pub patch: u32,
    /// The number that version texts show after the dash.
    pub revision: u32,
    /// The build number, which version texts show before the dash.
    pub build: u32,
    /// The build date, as YYYYMMDD.
    pub date: String,
    /// The kind of release, in up to 12 characters.
    pub release: String,
    /// The kind of memory.
    pub ram_type: u8,
    /// Bits 1-0: 1 for 50 Hz, 2 for 60 Hz. Bits 3-2: 1 if zero crossings are seen, 2 if they are missing.
    pub mains: u8,
    /// The size of the memory.
    pub ram_size: u32,
}

impl Wire for QcaAttributes {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        Ok(Self {
            hardware: read_text(r.take(16)?),
            software: read_text(r.take(16)?),
            major: r.get()?,
            minor: r.get()?,
            patch: r.get()?,
            revision: r.get()?,
            build: r.get()?,
            date: read_text(r.take(8)?),
            release: read_text(r.take(12)?),
            ram_type: r.get::<[u8; 2]>()?[0],
            mains: r.get()?,
            ram_size: r.get()?,
        })
    }

    fn write(&self, w: &mut Writer) {
        write_text(w, &self.hardware, 16);
        write_text(w, &self.software, 16);
        w.list(&[self.major, self.minor, self.patch, self.revision, self.build]);
        write_text(w, &self.date, 8);
        write_text(w, &self.release, 12);
        w.put(&[self.ram_type, 0, self.mains]).put(&self.ram_size);
    }
}

/// VS_SW_VER.CNF.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct QcaSwVerCnf {
    /// 0 for success.
    pub status: u8,
    /// The chip: 0x22 for the QCA7000 and QCA7005.
    pub device_class: u8,
    /// Such as `MAC-QCA7000-1.1.0.727-02-20130826-FINAL`, or `BootLoader` if no firmware runs. It is up to
    /// 255 characters of printable ASCII, with `?` for any other byte.
    pub version: String,
}

impl QcaSwVerCnf {
    /// Whether the bootloader answered, because no firmware runs.
    pub fn is_bootloader(&self) -> bool {
        self.version.eq_ignore_ascii_case("BootLoader")
    }
}

impl Wire for QcaSwVerCnf {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        let [status, device_class, len] = r.get()?;
        let text = r.take_up_to(len.into());
        if text.len() < len.into() && !text.contains(&0) {
            return Err(Fault::Cut);
        }
        Ok(Self { status, device_class, version: read_text(text) })
    }

    fn write(&self, w: &mut Writer) {
        // The length counts the closing NUL. The field is as wide as in real answers.
        let len = u8::try_from(self.version.len() + 1).unwrap_or(u8::MAX);
        write_text(w.put(&[self.status, self.device_class, len]), &self.version, 274);
    }
}

/// A modem's text ends up in logs and terminals, so control characters do not survive.
pub(super) fn read_text(field: &[u8]) -> String {
    let text = field.iter().take_while(|byte| **byte != 0);
    text.map(|&byte| if matches!(byte, b' '..=b'~') { byte.into() } else { '?' }).collect()
}

pub(super) fn write_text(w: &mut Writer, text: &str, width: usize) {
    let len = text.len().min(width);
    w.bytes(&text.as_bytes()[..len]).zeros(width - len);
}

/// VS_MODULE_OPERATION.REQ that reads part of a module. Other operations decode as unknown messages.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct QcaModuleReadReq {
    /// Whether to read the flash, and not the copy in memory.
    pub from_flash: bool,
    /// The module.
    pub module: u16,
    /// The part of the module; usually 0.
    pub submodule: u16,
    /// Where to begin.
    pub offset: u32,
    /// How many bytes, up to [`Self::MAX_LEN`].
    pub len: u16,
}

impl QcaModuleReadReq {
    /// The module that holds the parameter block (PIB). On a QCA7000 it is a chain of images, each after a
    /// 96-byte header, and the block is one of them.
    pub const PARAMETERS: u16 = 0x7002;
    /// The most bytes in one answer.
    pub const MAX_LEN: u16 = 1400;

    /// Reads from the parameters in force.
    pub fn parameters(offset: u32, len: u16) -> Self {
        Self { from_flash: false, module: Self::PARAMETERS, submodule: 0, offset, len }
    }

    /// Writes the operation, whose length counts the `data_len` bytes that follow it.
    fn write_before(&self, data_len: u16, w: &mut Writer) {
        w.zeros(4).put(&1u8).list(&[self.from_flash.into(), data_len.saturating_add(18)]).zeros(4);
        w.list(&[self.module, self.submodule, self.len]).put(&self.offset);
    }
}

impl Wire for QcaModuleReadReq {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        r.take(4)?;
        let (1u8, operation @ (0u16 | 1)) = (r.get()?, r.get()?) else { return Err(Fault::Foreign) };
        r.take(2 + 4)?;
        Ok(Self {
            from_flash: operation == 1,
            module: r.get()?,
            submodule: r.get()?,
            len: r.get()?,
            offset: r.get()?,
        })
    }

    fn write(&self, w: &mut Writer) {
        self.write_before(0, w);
    }
}

/// VS_MODULE_OPERATION.CNF for a read.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct QcaModuleReadCnf {
    /// 0 for success.
    pub status: u16,
    /// The modem's advice on recovering from a failure.
    pub recovery_code: u16,
    /// Whether the flash was read.
    pub from_flash: bool,
    /// The module.
    pub module: u16,
    /// The part of the module.
    pub submodule: u16,
    /// Where `data` begins.
    pub offset: u32,
    /// The bytes: fewer than asked at the module's end, and none after a failure. Parameters hold keys.
    pub data: SecretBytes,
}

impl QcaModuleReadCnf {
    /// The successful answer to `request`.
    pub fn new(request: &QcaModuleReadReq, data: &[u8]) -> Self {
        let QcaModuleReadReq { from_flash, module, submodule, offset, .. } = *request;
        Self { status: 0, recovery_code: 0, from_flash, module, submodule, offset, data: data.into() }
    }
}

impl Wire for QcaModuleReadCnf {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        let (status, recovery_code) = (r.get()?, r.get()?);
        let request: QcaModuleReadReq = r.get()?;
        let data = if status == 0 { r.take(request.len.into())? } else { &[] };
        Ok(Self { status, recovery_code, ..Self::new(&request, data) })
    }

    fn write(&self, w: &mut Writer) {
        let Self { status, recovery_code, from_flash, module, submodule, offset, .. } = *self;
        let (len, data) = counted_u16(&self.data);
        QcaModuleReadReq { from_flash, module, submodule, offset, len }
            .write_before(len, w.list(&[status, recovery_code]));
        w.bytes(data);
    }
}
