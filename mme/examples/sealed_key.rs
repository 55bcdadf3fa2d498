//! Seals a network key under a device's password, and opens the frame again as that device would.
//!
//! ```text
//! cargo run -p mme --example sealed_key
//! ```

use std::error::Error;

use mme::{
    AvlnStatus, Dak, EncryptedPayloadInd, Frame, MacAddr, Message, Nid, Nmk, Peks, Pid, ProtocolStep,
    SecurityLevel, SetKeyReq,
};
use rand_chacha::ChaCha20Rng;
use rand_core::SeedableRng;

const GIVER: MacAddr = MacAddr(2, 0, 0, 0, 0, 1);
const DEVICE: MacAddr = MacAddr(2, 0, 0, 0, 0, 2);

fn main() -> Result<(), Box<dyn Error>> {
    let frame = seal(Nmk::from_password("HomePlugAV"), "on the device's label");
    println!("{} bytes on the wire", frame.len());
    println!("the device joins network {:X}", open(&frame, "on the device's label")?);
    if let Err(error) = open(&frame, "on another label") {
        println!("another device: {error}");
    }
    Ok(())
}

fn seal(nmk: Nmk, device_password: &str) -> Vec<u8> {
    // In a product, seed the generator from the operating system.
    let mut rng = ChaCha20Rng::seed_from_u64(1);
    let step = ProtocolStep { pid: Pid::NMK_BY_DAK, prn: 1, pmn: 3 };
    let nid = nmk.nid(SecurityLevel::Secure);
    let inner = Frame::new(DEVICE, GIVER, SetKeyReq { step, ..SetKeyReq::load_nmk(nmk, nid, [1, 2, 3, 4]) });
    let dak = Dak::from_password(device_password).into();
    let payload = EncryptedPayloadInd::seal(&inner, &dak, Peks::DAK, AvlnStatus::ASSOCIATED, step, &mut rng);
    Frame::new(DEVICE, GIVER, payload).encode()
}

fn open(frame: &[u8], device_password: &str) -> Result<Nid, Box<dyn Error>> {
    let Message::EncryptedPayloadInd(payload) = Frame::decode(frame)?.message else {
        return Err("not an encrypted payload".into());
    };
    match payload.open(&Dak::from_password(device_password).into())?.message {
        Message::SetKeyReq(request) => Ok(request.nid),
        other => Err(format!("expected a key, found {}", other.mmtype()).into()),
    }
}

#[test]
fn only_the_right_password_opens_the_frame() -> Result<(), Box<dyn Error>> {
    let frame = seal(Nmk::from_password("HomePlugAV"), "right");
    assert_eq!(open(&frame, "right")?.to_string(), "b0f2e695666b13");
    assert!(open(&frame, "wrong").is_err());
    main()
}
