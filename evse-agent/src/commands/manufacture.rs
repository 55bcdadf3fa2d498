//! `evse-agent manufacture`.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use mash::device::Info;
use mash::qr::QrPayload;
use zeroize::Zeroizing;

use crate::config::Config;
use crate::{Context, Failure, Outcome};

const MAX_QR_FILE_BYTES: usize = 1024;
/// The label's unit is a tenth of a millimetre.
const TEXT_WIDTH: usize = 330;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The charger's configuration, for its state folder, storage key, names and serial number
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The state folder to prepare
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// Write a label of 70 x 35 mm to this new SVG file
    #[arg(long, value_name = "FILE")]
    label: Option<PathBuf>,
    /// Take the QR text from this file, instead of making a random one
    #[arg(long, value_name = "FILE")]
    qr_from: Option<PathBuf>,
}

/// Prints the QR text, and nothing else, for the production line's records.
pub(crate) fn run(args: Args) -> Outcome {
    let mut config = args.config.as_deref().map_or_else(|| Ok(Config::default()), Config::read)?;
    config.state_dir = args.state_dir.or(config.state_dir);
    let qr = args.qr_from.as_deref().map_or_else(|| Ok(QrPayload::generate()), read_qr)?;
    let store = config.open_store(crate::mash::STORE)?;

    // The file comes first: a charger must not get a code for which no label can be written.
    let label_file = args.label.as_deref().map(create_private).transpose()?;
    let made_serial = mash::device::provision(&store, qr.clone()).inspect_err(|_| {
        // It is empty and ours.
        let _ = args.label.as_deref().map(fs::remove_file);
    })?;
    writeln!(std::io::stdout(), "{}", *qr.text())?;

    let mut info = config.mash.unwrap_or_default().info();
    if info.serial.is_empty() {
        info.serial = made_serial;
    }
    label_file.map_or(Ok(()), |mut file| {
        file.write_all(label(&qr, &info).as_bytes()).context("cannot write the label")
    })
}

fn read_qr(path: &Path) -> Result<QrPayload, Failure> {
    let fault = |error: &dyn std::fmt::Display| Failure::usage(format_args!("{}: {error}", path.display()));
    let text = Zeroizing::new(textfile::read(path, MAX_QR_FILE_BYTES).map_err(|error| fault(&error))?);
    text.trim().parse().map_err(|error| fault(&error))
}

fn create_private(path: &Path) -> Result<File, Failure> {
    let file = File::options().write(true).create_new(true).mode(0o600).open(path);
    file.context(format_args!("cannot create {}", path.display()))
}

fn label(qr: &QrPayload, info: &Info) -> String {
    let (first, second) = qr.code.digits().split_at(4);
    let lines = [
        (65, 30, info.vendor.clone()),
        (105, 26, info.product.clone()),
        (145, 22, format!("S/N {}", info.serial)),
        (215, 22, "MASH setup code".into()),
        (265, 48, format!("{first} {second}")),
        (305, 22, format!("Discriminator {}", qr.discriminator)),
    ];
    let text = lines.map(|(y, size, text)| {
        // A monospaced letter is about two thirds as wide as it is high.
        let size = size.min(TEXT_WIDTH * 3 / 2 / text.chars().count().max(1));
        let text =
            crate::report::printable(&text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
        format!("<text x=\"350\" y=\"{y}\" font-size=\"{size}\">{text}</text>\n")
    });
    let drawing = qr.svg();
    let drawing = &drawing[drawing.find("<svg").unwrap_or(0)..];
    let side = drawing.split("width=\"").nth(1).and_then(|rest| rest.split('"').next()).unwrap_or("350");
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"70mm\" height=\"35mm\" viewBox=\"0 0 700 350\" \
         font-family=\"monospace\">\n<rect width=\"700\" height=\"350\" fill=\"#fff\"/>\n\
         <svg width=\"350\" height=\"350\" viewBox=\"0 0 {side} {side}\">{drawing}</svg>\n{}</svg>\n",
        text.concat()
    )
}
