//! The two settings in a Qualcomm modem's parameter block (PIB) that make it a charger's.

/// The module is a chain of images, each behind a header of this size.
const HEADER_LEN: u16 = 96;
const HEADER_VERSION: [u8; 4] = [1, 0, 1, 0];
const IMAGE_AT: usize = 8;
const NEXT_HEADER_AT: usize = 28;
const IMAGE_TYPE_AT: usize = 36;
const PARAMETER_IMAGE: u32 = 0x0f;
/// Real chains have two. The bound ends one that loops.
const MAX_IMAGES: usize = 8;

pub(super) const SLAC_MODE_AT: u32 = 0x1653;
pub(super) const COORDINATOR_MODE_AT: u32 = 0xf4;

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Role {
    /// 0 for off, 1 for a car, 2 for a charger.
    pub(super) slac_mode: u8,
    /// 0 for by election, 1 for never, 2 for always.
    pub(super) coordinator_mode: u8,
}

impl Role {
    /// `read` gives the bytes of the module at an offset.
    pub(super) async fn read(read: impl AsyncFn(u32, u16) -> Option<Vec<u8>>) -> Option<Self> {
        let block = find_block(&read).await?;
        let byte = async |at: u32| {
            // Whole words, as other tools read them.
            let at = block.checked_add(at)?;
            read(at & !3, 4).await?.get(at as usize & 3).copied()
        };
        Some(Self {
            slac_mode: byte(SLAC_MODE_AT).await?,
            coordinator_mode: byte(COORDINATOR_MODE_AT).await?,
        })
    }
}

async fn find_block(read: &impl AsyncFn(u32, u16) -> Option<Vec<u8>>) -> Option<u32> {
    let mut offset = 0;
    for _ in 0..MAX_IMAGES {
        let header = read(offset, HEADER_LEN).await?;
        if !header.starts_with(&HEADER_VERSION) {
            // Older firmware keeps the block bare.
            return (offset == 0).then_some(0);
        }
        let word = |at: usize| Some(u32::from_le_bytes(*header.get(at..)?.first_chunk()?));
        if word(IMAGE_TYPE_AT)? == PARAMETER_IMAGE {
            return word(IMAGE_AT);
        }
        offset = word(NEXT_HEADER_AT).filter(|&next| next != u32::MAX)?;
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn role(module: &[u8]) -> Option<Role> {
        Role::read(async |at, len| Some(module.get(at as usize..)?.get(..len.into())?.to_vec())).await
    }

    #[tokio::test]
    async fn a_bare_block_is_read_from_its_start() {
        let mut module = vec![0; 0x2000];
        (module[0x1653], module[0xf4]) = (2, 1);
        assert_eq!(role(&module).await, Some(Role { slac_mode: 2, coordinator_mode: 1 }));
    }

    #[tokio::test]
    async fn a_chain_that_loops_or_points_outside_gives_no_role() {
        let mut module = vec![0; 0x2000];
        module[..4].copy_from_slice(&HEADER_VERSION);
        assert_eq!(role(&module).await, None);
        module[IMAGE_TYPE_AT] = 0x0f;
        module[IMAGE_AT..][..4].fill(0xff);
        assert_eq!(role(&module).await, None);
    }
}
