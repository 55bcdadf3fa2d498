//! CM_SLAC_USER_DATA. Wireshark's dissector is the only public source of this layout.

use alloc::vec::Vec;

use bytes::Bytes;

use crate::wire::{Fault, Reader, Wire, Writer};

const MAX_VALUE_LEN: usize = 0x1FF;

/// The body of CM_SLAC_USER_DATA.REQ and .CNF.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct UserData {
    /// Two bytes whose meaning is not public.
    pub prefix: [u8; 2],
    /// 0 for unicast, 1 for broadcast in the network, 2 for broadcast to all networks.
    pub delivery: u8,
    /// The data. An entry of kind 0 without a value is the end mark, and is not sent.
    pub entries: Vec<UserDataEntry>,
}

/// One typed value in [`UserData`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct UserDataEntry {
    /// The type, 0 to 127. In 0x1F the value is a vendor's OUI, a subtype byte and the vendor's data.
    pub kind: u8,
    /// At most 511 bytes.
    pub value: Bytes,
}

layout! {
    /// CM_SLAC_USER_DATA.REQ.
    pub struct SlacUserDataReq {
        /// The content.
        pub data: UserData,
    }

    /// CM_SLAC_USER_DATA.CNF.
    pub struct SlacUserDataCnf {
        /// The content.
        pub data: UserData,
    }
}

impl Wire for UserData {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        let mut data = Self { prefix: r.get()?, delivery: r.get()?, entries: Vec::new() };
        while let header @ 1.. = r.get::<u16>()? {
            let value = Bytes::copy_from_slice(r.take(usize::from(header) & MAX_VALUE_LEN)?);
            data.entries.push(UserDataEntry { kind: (header >> 9) as u8, value });
        }
        Ok(data)
    }

    fn write(&self, w: &mut Writer) {
        w.put(&self.prefix).put(&self.delivery);
        for entry in &self.entries {
            let len = entry.value.len().min(MAX_VALUE_LEN);
            let header = (u16::from(entry.kind) << 9) | len as u16;
            if header != 0 {
                w.put(&header).bytes(&entry.value[..len]);
            }
        }
        w.zeros(2);
    }
}
