//! Vertexcom's MSE102x. The layouts are read from its maker's tool, `hpav_test`. Its type numbers overlap
//! with Qualcomm's, so only the OUI tells the two apart.

use alloc::string::String;

use super::qualcomm::{read_text, write_text};
use crate::wire::{Fault, Reader, Wire, Writer};

const APPLICATION_LEN: usize = 16;
const STACK_LEN: usize = 64;
/// The versions of the other image and of the bootloader, which we do not read.
const TRAILER_LEN: usize = 16 + 64;

/// Vertexcom's VS_GET_VERSION.CNF. Text is printable ASCII, with `?` for any other byte.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct VertexcomVersionCnf {
    /// 0 for success.
    pub result: u8,
    /// The chip.
    pub device_id: u16,
    /// Which of the two firmware images runs.
    pub image: u8,
    /// The version of the application, in up to 16 characters.
    pub application: String,
    /// The version of the HomePlug stack, in up to 64 characters.
    pub stack: String,
}

impl Wire for VertexcomVersionCnf {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        Ok(Self {
            result: r.get()?,
            device_id: r.get()?,
            image: r.get()?,
            application: read_text(r.take(APPLICATION_LEN)?),
            stack: read_text(r.take(STACK_LEN)?),
        })
    }

    fn write(&self, w: &mut Writer) {
        w.put(&self.result).put(&self.device_id).put(&self.image);
        write_text(w, &self.application, APPLICATION_LEN);
        write_text(w, &self.stack, STACK_LEN);
        w.zeros(TRAILER_LEN);
    }
}
