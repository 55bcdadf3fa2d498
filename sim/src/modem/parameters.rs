//! A Qualcomm modem's parameter module: a manifest and the parameter block (PIB), each after a header.

use mme::{QcaModuleReadCnf, QcaModuleReadReq};

use super::{Modem, Role};

const HEADER_LEN: usize = 96;
const MANIFEST_LEN: usize = 0x300;
const BLOCK_LEN: usize = 0x2284;
const MANIFEST_TYPE: u32 = 0x0E;
const BLOCK_TYPE: u32 = 0x0F;
const NO_ADDRESS: u32 = u32::MAX;
/// The manifest's first entry: type 0, length 4 and a fixed signature.
const MANIFEST_SIGNATURE: [u32; 3] = [0, 4, 0x1234_ABCD];

const ADDRESS_AT: usize = 0x0C;
const MAKER_AT: usize = 0x24;
const KEY_AT: usize = 0x64;
const COORDINATOR_MODE_AT: usize = 0xF4;
const SLAC_MODE_AT: usize = 0x1653;
const FAST_ASSOCIATION_AT: usize = 0x16D3;

pub(super) fn read(modem: &Modem, request: &QcaModuleReadReq) -> QcaModuleReadCnf {
    let module = module(modem);
    let known = request.module == QcaModuleReadReq::PARAMETERS && request.len <= QcaModuleReadReq::MAX_LEN;
    match module.get(request.offset as usize..).filter(|_| known) {
        Some(rest) => QcaModuleReadCnf::new(request, &rest[..rest.len().min(request.len.into())]),
        None => QcaModuleReadCnf { status: 1, ..QcaModuleReadCnf::new(request, &[]) },
    }
}

fn module(modem: &Modem) -> Vec<u8> {
    let mut manifest: Vec<u8> = MANIFEST_SIGNATURE.into_iter().flat_map(u32::to_le_bytes).collect();
    manifest.resize(MANIFEST_LEN, 0);
    let mut module = Vec::new();
    append_image(&mut module, MANIFEST_TYPE, &manifest, NO_ADDRESS, (HEADER_LEN + MANIFEST_LEN) as u32);
    append_image(&mut module, BLOCK_TYPE, &block(modem), 0, NO_ADDRESS);
    module
}

fn block(modem: &Modem) -> Vec<u8> {
    let mut block = vec![0; BLOCK_LEN];
    let mut put = |at: usize, bytes: &[u8]| block[at..at + bytes.len()].copy_from_slice(bytes);
    put(ADDRESS_AT, &modem.address.octets());
    put(MAKER_AT, b"evse-agent simulator");
    put(KEY_AT, &modem.key().map_or([0; 16], |key| *key.expose()));
    let mode = match modem.config.role {
        Role::Home => 0,
        Role::Car => 1,
        Role::Charger => 2,
    };
    // A car never coordinates (1) and a charger always does (2), so the two settings agree.
    put(COORDINATOR_MODE_AT, &[mode]);
    put(SLAC_MODE_AT, &[mode]);
    put(FAST_ASSOCIATION_AT, &[u8::from(modem.config.role == Role::Charger)]);
    block
}

fn append_image(module: &mut Vec<u8>, image_type: u32, image: &[u8], previous: u32, next: u32) {
    const VERSION_1_1: u32 = 0x0001_0001;
    let start = module.len();
    let (image_at, len) = ((start + HEADER_LEN) as u32, image.len() as u32);
    let fields = [VERSION_1_1, 0, image_at, 0, len, checksum(image), NO_ADDRESS, next, previous, image_type];
    module.extend(fields.into_iter().flat_map(u32::to_le_bytes));
    module.resize(start + HEADER_LEN - 4, 0);
    module.extend(checksum(&module[start..]).to_le_bytes());
    module.extend(image);
}

/// The complement of the exclusive or of all 32-bit words.
fn checksum(bytes: &[u8]) -> u32 {
    bytes.as_chunks().0.iter().fold(u32::MAX, |sum, word| sum ^ u32::from_le_bytes(*word))
}
