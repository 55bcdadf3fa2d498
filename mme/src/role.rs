//! The two settings in a Qualcomm modem's parameter block (PIB) that make it a charger's.

use crate::{QcaModuleReadCnf, QcaModuleReadReq};

/// The module is a chain of images, each behind a header of this size.
const HEADER_LEN: u16 = 96;
const HEADER_VERSION: [u8; 4] = [1, 0, 1, 0];
const IMAGE_AT: usize = 8;
const NEXT_HEADER_AT: usize = 28;
const IMAGE_TYPE_AT: usize = 36;
const PARAMETER_IMAGE: u32 = 0x0F;
/// Real chains have two. The bound ends one that loops.
const MAX_IMAGES: u8 = 8;

/// What a modem's stored parameters make of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct QcaRole {
    /// 0 for off, 1 for a car, 2 for a charger.
    pub slac_mode: u8,
    /// 0 for by election, 1 for never, 2 for always.
    pub coordinator_mode: u8,
}

impl QcaRole {
    /// Where [`Self::slac_mode`] is in the parameter block.
    pub const SLAC_MODE_AT: u32 = 0x1653;
    /// Where [`Self::coordinator_mode`] is.
    pub const COORDINATOR_MODE_AT: u32 = 0xF4;

    /// Whether the modem measures the sounds of cars.
    pub fn is_chargers(self) -> bool {
        self.slac_mode == 2
    }
}

/// Finds the [`QcaRole`] in a few reads, none of which covers a key. Send [`Self::request`], and give its
/// answer to [`Self::advance`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QcaRoleQuery(Wanted);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Wanted {
    Header { at: u32, images_seen: u8 },
    SlacMode { block: u32 },
    CoordinatorMode { block: u32, slac_mode: u8 },
}

/// What an answer has brought.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum QcaRoleStep {
    /// Go on with this query.
    Next(QcaRoleQuery),
    /// The role.
    Found(QcaRole),
    /// The modem refused, or its parameters have a form that we do not know.
    Unreadable,
}

impl Default for QcaRoleQuery {
    fn default() -> Self {
        Self(Wanted::Header { at: 0, images_seen: 0 })
    }
}

impl QcaRoleQuery {
    /// The next read. Single bytes are read in whole words, as other tools do.
    pub fn request(self) -> QcaModuleReadReq {
        match self.0 {
            Wanted::Header { at, .. } => QcaModuleReadReq::parameters(at, HEADER_LEN),
            _ => QcaModuleReadReq::parameters(self.offset() & !3, 4),
        }
    }

    /// Takes an answer. Returns nothing if it belongs to another request.
    pub fn advance(self, answer: &QcaModuleReadCnf) -> Option<QcaRoleStep> {
        let is_ours = answer.offset == self.request().offset;
        is_ours.then(|| self.read(&answer.data).unwrap_or(QcaRoleStep::Unreadable))
    }

    fn offset(self) -> u32 {
        match self.0 {
            Wanted::Header { at, .. } => at,
            Wanted::SlacMode { block } => block.saturating_add(QcaRole::SLAC_MODE_AT),
            Wanted::CoordinatorMode { block, .. } => block.saturating_add(QcaRole::COORDINATOR_MODE_AT),
        }
    }

    fn read(self, data: &[u8]) -> Option<QcaRoleStep> {
        let word = |at: usize| Some(u32::from_le_bytes(*data.get(at..)?.first_chunk()?));
        let byte = data.get(self.offset() as usize & 3).copied();
        let next = match self.0 {
            // Older firmware keeps the block bare.
            Wanted::Header { at: 0, .. } if word(0)?.to_le_bytes() != HEADER_VERSION => {
                Wanted::SlacMode { block: 0 }
            }
            Wanted::Header { images_seen: MAX_IMAGES, .. } => return None,
            Wanted::Header { .. } if !data.starts_with(&HEADER_VERSION) => return None,
            Wanted::Header { .. } if word(IMAGE_TYPE_AT)? == PARAMETER_IMAGE => {
                Wanted::SlacMode { block: word(IMAGE_AT)? }
            }
            Wanted::Header { images_seen, .. } => {
                let at = word(NEXT_HEADER_AT).filter(|&next| next != u32::MAX)?;
                Wanted::Header { at, images_seen: images_seen + 1 }
            }
            Wanted::SlacMode { block } => Wanted::CoordinatorMode { block, slac_mode: byte? },
            Wanted::CoordinatorMode { slac_mode, .. } => {
                return Some(QcaRoleStep::Found(QcaRole { slac_mode, coordinator_mode: byte? }));
            }
        };
        Some(QcaRoleStep::Next(Self(next)))
    }
}

#[cfg(test)]
mod tests {
    use alloc::vec;

    use super::*;

    fn role(module: &[u8]) -> Option<QcaRole> {
        let mut query = QcaRoleQuery::default();
        loop {
            let request = query.request();
            let data = module.get(request.offset as usize..).and_then(|rest| rest.get(..request.len.into()));
            match query.advance(&QcaModuleReadCnf::new(&request, data.unwrap_or_default()))? {
                QcaRoleStep::Next(next) => query = next,
                QcaRoleStep::Found(role) => return Some(role),
                QcaRoleStep::Unreadable => return None,
            }
        }
    }

    #[test]
    fn a_bare_block_is_read_from_its_start() {
        let mut module = vec![0; 0x2000];
        (module[0x1653], module[0xf4]) = (2, 1);
        assert_eq!(role(&module), Some(QcaRole { slac_mode: 2, coordinator_mode: 1 }));
    }

    #[test]
    fn a_chain_that_loops_or_points_outside_gives_no_role() {
        let mut module = vec![0; 0x2000];
        module[..4].copy_from_slice(&HEADER_VERSION);
        assert_eq!(role(&module), None);
        module[IMAGE_TYPE_AT] = 0x0f;
        module[IMAGE_AT..][..4].fill(0xff);
        assert_eq!(role(&module), None);
    }
}
