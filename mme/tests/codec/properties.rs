//! Seeded noise under every known type and version.

use mme::*;
use rand_chacha::ChaCha8Rng;
use rand_core::{Rng, SeedableRng};

use crate::raw;

/// Mostly small bytes, so that counts and codes often make sense.
fn noise(rng: &mut ChaCha8Rng, mmtype: MmType) -> Vec<u8> {
    let mmv = rng.next_u32() % 3;
    let fragment_fields = if mmv == 0 { "" } else { "0000" };
    let oui = match mmtype.0 {
        0xA002 | 0xAC00.. => "0016e8",
        0xA000.. => "00b052",
        _ => "",
    };
    let mut frame = raw(&format!("{mmv:02x} {:04x} {fragment_fields} {oui}", mmtype.0.swap_bytes()));
    frame.extend((0..rng.next_u32() % 450).map(|_| match rng.next_u32().to_le_bytes() {
        [0..150, ..] => 0,
        [150..190, ..] => 1,
        [190..215, byte, ..] => byte % 6,
        [_, byte, ..] => byte,
    }));
    frame
}

#[test]
fn whatever_decodes_encodes_to_the_same_value_and_no_cut_of_it_panics() {
    let mut rng = ChaCha8Rng::seed_from_u64(15118);
    for mmtype in (0..=u16::MAX).map(MmType).filter(|mmtype| mmtype.name().is_some()) {
        let mut decoded = 0;
        for _ in 0..400 {
            let mut wire = noise(&mut rng, mmtype);
            if let Ok(frame) = Frame::decode(&wire) {
                assert_eq!(frame.message.mmtype(), mmtype);
                assert_eq!(
                    Frame::decode(&frame.encode_unpadded()).as_ref(),
                    Ok(&frame),
                    "{}",
                    hex::encode(&wire)
                );
                if let Some((kind, content)) = frame.message.protected_bytes() {
                    assert_eq!(
                        kind.decode_protected(&content).unwrap().protected_bytes(),
                        Some((kind, content))
                    );
                }
                let cut = &wire[..rng.next_u32() as usize % wire.len()];
                assert!(matches!(Frame::decode(cut), Ok(_) | Err(DecodeError::Cut { .. })));
                decoded += 1;
            }
            blank_keys(&mut wire);
        }
        assert!(decoded >= 20, "the noise reached {mmtype} only {decoded} times");
    }
}
